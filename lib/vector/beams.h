// SPDX-License-Identifier: GPL-3.0-or-later
// From a uniform array's antennas to its beams.
#pragma once

#include "vector/linalg.h"

namespace gr::dam
{
namespace
{

/// DFTs of `size` rows that lie `stride` apart, in place, from bit-reversed order.
void transform_rows(matrix& a, index size, index stride)
{
    const index half = a.half;
    for (index span = 1; span < size; span *= 2) {
        const cdouble turn = std::polar(1.0, -pi / span);
        cdouble w = 1;
        for (index k = 0; k < span; ++k, w *= turn) {
            for (index first = k * stride; first < a.rows; first += 2 * span * stride) {
                for (index low = first; low < first + stride; ++low) {
                    double *x = a.re(low), *y = a.re(low + span * stride);
                    for (index c = 0; c < half; c += lanes<double>) {
                        const vdouble p = load(y + c), q = load(y + half + c);
                        const vdouble re = w.real() * p - w.imag() * q,
                                      im = w.real() * q + w.imag() * p;
                        const vdouble u = load(x + c), v = load(x + half + c);
                        store(x + c, u + re), store(x + half + c, v + im);
                        store(y + c, u - re), store(y + half + c, v - im);
                    }
                }
            }
        }
    }
}

/// The number that follows `reversed` when the bits of the numbers under `size` are read backwards.
inline index next_reversed(index reversed, index size)
{
    index bit = size / 2;
    for (; reversed & bit; bit /= 2)
        reversed ^= bit;
    return reversed | bit;
}

/// The rows of `a` are grids of `lengths` antennas, with the first axis numbered fastest. Gives
/// each grid's DFT along both axes, padded with zeros to `sizes`, which are powers of two.
matrix beams_of(const matrix& a, std::array<index, 2> lengths, std::array<index, 2> sizes)
{
    const index grids = a.rows / (lengths[0] * lengths[1]);
    matrix beams(grids * sizes[0] * sizes[1], a.cols);
    for (index grid = 0, m = 0; grid < grids; ++grid)
        for (index i = 0, up = 0; i < lengths[1]; ++i, up = next_reversed(up, sizes[1]))
            for (index j = 0, across = 0; j < lengths[0];
                 ++j, across = next_reversed(across, sizes[0]))
                std::copy_n(a.re(m++), 2 * a.half,
                            beams.re((grid * sizes[1] + up) * sizes[0] + across));
    transform_rows(beams, sizes[0], 1);
    transform_rows(beams, sizes[1], sizes[0]);
    return beams;
}

/// The DFT down each column of `a`, padded with zeros to `size` rows, a power of two.
inline matrix beams_of(const matrix& a, index size) { return beams_of(a, {a.rows, 1}, {size, 1}); }

inline index beam_count(index antennas)
{
    index size = 2;
    while (size < 2 * antennas)
        size *= 2;
    return size;
}

} // namespace
} // namespace gr::dam
