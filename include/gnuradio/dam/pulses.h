// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gr::dam
{

/// values[i, k] = p(first + k - delays[i]) for the raised cosine p, and k below `length`.
/// `slopes`, unless null, takes each value's derivative with respect to its delay.
void raised_cosines(const double* delays, std::size_t count, long first, std::size_t length,
                    double rolloff, double* values, double* slopes);

/// values[i * length + j] = p(rows[i] - cols[j]): how far two delayed pulses overlap.
void pulse_overlaps(const double* rows, std::size_t count, const double* cols, std::size_t length,
                    double rolloff, double* values);

} // namespace gr::dam
