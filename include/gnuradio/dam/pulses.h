// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gr::dam
{

/// values[i, k] = p(first + k - delays[i]) for the raised cosine p, and k below `length`.
/// `slopes`, unless null, takes each value's derivative with respect to its delay.
void raised_cosines(const double* delays, std::size_t count, long first, std::size_t length,
                    double rolloff, double* values, double* slopes);

} // namespace gr::dam
