// SPDX-License-Identifier: GPL-3.0-or-later
// The residual's power over every searched beam and delay. It only chooses where rays start, so
// single precision will do, at twice the speed.
#pragma once

#include "vector/panel.h"

namespace gr::dam
{
namespace
{

/// |beams filters|^2, summed over the polarisations, with each column's largest value and sum.
class beam_map
{
public:
    index width; ///< the columns, padded to whole vectors
    buffer<float> high, sum;

    /// `residual` is (antennas, N) and `filters` (N, columns). `unit` brings the filters near 1.
    beam_map(const panel_shape& panel, const matrix& residual, const matrix& filters, bool real,
             double unit)
        : width(padded<float>(filters.cols)), high(width), sum(width),
          d_size(panel.beams[0] * panel.beams[1]), d_levels(new float[d_size * width])
    {
        // One real product: [Re, -Im; Im, Re] of each beam, times [Re; Im] of the filters.
        const matrix beams = beams_of(residual, panel.length, panel.beams);
        const index samples = beams.cols, half = beams.half, depth = real ? samples : 2 * samples,
                    row = real ? half : 2 * half;
        const std::unique_ptr<float[]> left(new float[band * row]), parts(new float[band * width]);
        buffer<float> right(depth * width);
        offsets left_at(depth), right_at(depth);
        for (index d = 0; d < depth; ++d) {
            left_at[d] = d < samples ? d : half + d - samples, right_at[d] = d * width;
            narrow(d < samples ? filters.re(d) : filters.im(d - samples), filters.half, unit,
                   &right[d * width]);
        }
        const index parts_a_beam = 2 * panel.polarisations, strip = band / parts_a_beam;
        for (index first = 0; first < d_size; first += strip) {
            const index count = std::min(strip, d_size - first);
            float* to = left.get();
            for (index b = first; b < first + count; ++b) {
                for (index beam = b; beam < beams.rows; beam += d_size, to += 2 * row) {
                    narrow(beams.re(beam), half, 1, to), narrow(beams.im(beam), half, 1, to + row);
                    if (!real)
                        narrow(beams.im(beam), half, -1, to + half),
                            narrow(beams.re(beam), half, 1, to + row + half);
                }
            }
            multiply(product<float>{left.get(), row, left_at.data(), right.data(), right_at.data(),
                                    parts.get(), width, parts_a_beam * count, width, depth});
            add_squares(parts.get(), parts_a_beam, first, count);
        }
    }

    double operator()(index beam, index column) const { return d_levels[beam * width + column]; }

    /// Calls `visit(beam, column)` wherever the level reaches the column's entry in `least`.
    template <typename Visit>
    void each_reaching(const buffer<float>& least, Visit visit) const
    {
        for (index g = 0; g < width; g += lanes<float>) {
            const vec<float> enough = load(&least[g]), none = {};
            if (total<float>(load(&high[g]) >= enough ? none + 1 : none) == 0)
                continue;
            for (index beam = 0; beam < d_size; ++beam) {
                const float* levels = &d_levels[beam * width + g];
                unsigned reached = 0;
#pragma omp simd reduction(| : reached)
                for (int lane = 0; lane < int(lanes<float>); ++lane)
                    reached |= levels[lane] >= least[g + lane] ? 1u << lane : 0;
                for (; reached; reached &= reached - 1)
                    visit(beam, g + __builtin_ctz(reached));
            }
        }
    }

private:
    index d_size;
    std::unique_ptr<float[]>
        d_levels; ///< (beams, width); not a buffer, which would be zeroed first

    /// `count` is a whole number of vectors.
    static void narrow(const double* from, index count, double gain, float* to)
    {
        typedef float half_vector __attribute__((vector_size(DAM_VECTOR_BYTES / 2)));
        for (index i = 0; i < count; i += lanes<double>) {
            const half_vector values = __builtin_convertvector(load(from + i) * gain, half_vector);
            __builtin_memcpy(to + i, &values, sizeof values);
        }
    }

    void add_squares(const float* parts, index parts_a_beam, index first, index count)
    {
        for (index g = 0; g < width; g += lanes<float>) {
            vec<float> top = load(&high[g]), all = load(&sum[g]);
            const float* part = parts + g;
            for (index b = first; b < first + count; ++b) {
                vec<float> level = {};
                for (index i = 0; i < parts_a_beam; i += 2, part += 2 * width)
                    level += load(part) * load(part) + load(part + width) * load(part + width);
                store(&d_levels[b * width + g], level);
                top = level > top ? level : top, all += level;
            }
            store(&high[g], top), store(&sum[g], all);
        }
    }
};

} // namespace
} // namespace gr::dam
