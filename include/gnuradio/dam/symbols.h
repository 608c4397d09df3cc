// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/dam/stream.h>

namespace gr::dam
{

/// Adds values `first` to `first + count` of the white Gaussian noise that `key` names.
/// A value depends on its key and position alone (Threefry-2x32, then Box-Muller).
void add_noise(sample* values, std::size_t count, float deviation, std::uint64_t key,
               std::uint64_t first);

/// out[i] = points[labels[i]], for 256 points.
void look_up(const sample* points, const std::uint8_t* labels, std::size_t count, sample* out);

/// Sums over the error e = symbols - sent.
struct comparison {
    double sent_energy = 0, error_energy = 0;
    std::complex<double> bias; ///< the sum of e conj(sent)
    std::uint64_t bit_errors = 0;
};

/// Bit errors are those of a Gray-coded grid with `levels` on an axis, `step` apart; with
/// `both_axes` false only the real axis counts.
comparison compare(const sample* symbols, const sample* sent, std::size_t count, int levels,
                   float step, bool both_axes);

} // namespace gr::dam
