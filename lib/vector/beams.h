// SPDX-License-Identifier: GPL-3.0-or-later
// From a uniform line's antennas to its beams.
#pragma once

#include "vector/linalg.h"

namespace gr::dam
{
namespace
{

/// The DFT down each column of `a`, padded with zeros to `size` rows, a power of two.
matrix beams_of(const matrix& a, index size)
{
    matrix beams(size, a.cols);
    for (index m = 0, reversed = 0; m < a.rows; ++m) {
        std::copy_n(a.re(m), 2 * a.half, beams.re(reversed));
        index bit = size / 2;
        for (; reversed & bit; bit /= 2)
            reversed ^= bit;
        reversed |= bit;
    }
    for (index span = 1; span < size; span *= 2) {
        const cdouble turn = std::polar(1.0, -pi / span);
        cdouble w = 1;
        for (index k = 0; k < span; ++k, w *= turn) {
            for (index low = k; low < size; low += 2 * span) {
                double *x = beams.re(low), *y = beams.re(low + span);
                for (index c = 0, half = a.half; c < half; c += lanes<double>) {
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
    return beams;
}

inline index beam_count(index antennas)
{
    index size = 2;
    while (size < 2 * antennas)
        size *= 2;
    return size;
}

} // namespace
} // namespace gr::dam
