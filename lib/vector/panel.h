// SPDX-License-Identifier: GPL-3.0-or-later
// Plane waves on a flat panel, and its beams. A line is a panel of one row.
//
// Antennas are numbered by polarisation, then row, then column. An axis is a direction along which
// the panel has several elements, and so tells an angle: a line has one, and a panel two.
// A UE's several antennas count as further polarisations: each has its own gain on the same wave.
#pragma once

#include "vector/beams.h"

namespace gr::dam
{
namespace
{

constexpr index most_axes = 2;

/// A wave's phase step from element to element along each axis, in radians.
using spatial_frequency = std::array<double, most_axes>;

struct panel_shape {
    index polarisations, elements, axes;
    bool upright;                        ///< one column, whose only axis runs from row to row
    std::array<index, most_axes> length; ///< in elements; the first axis is numbered fastest
    std::array<index, most_axes> beams;  ///< that the search tries along each axis
    matrix places;                       ///< (axes, elements): distances from the centre

    panel_shape(index antennas, index rows, index polarisation_count)
        : polarisations(polarisation_count), elements(antennas / polarisations),
          axes(rows > 1 && rows < elements ? 2 : 1), upright(rows > 1 && axes == 1),
          places(axes, elements)
    {
        length[1] = axes == 2 ? rows : 1, length[0] = elements / length[1];
        beams = {beam_count(length[0]), axes == 2 ? beam_count(length[1]) : 1};
        for (index axis = 0; axis < axes; ++axis)
            for (index m = 0; m < elements; ++m)
                places.re(axis)[m] = (axis ? m / length[0] : m % length[0]) - centre(axis);
    }

    /// From the steps between columns and between rows to those along the axes, or back.
    spatial_frequency reordered(const spatial_frequency& steps) const
    {
        return upright ? spatial_frequency{steps[1], steps[0]} : steps;
    }

    double centre(index axis) const { return (length[axis] - 1) / 2.0; }

    /// A ray's real unknowns: its gains' two parts, its angles and its delay.
    index unknowns() const { return 2 * polarisations + axes + 1; }

    /// The sum of the squares of the elements' places along an axis.
    double spread(index axis) const { return elements * (length[axis] * length[axis] - 1) / 12.0; }

    /// Half a beam: the longest step over which a plane wave is still nearly linear.
    double bounded_step(index axis, double step) const
    {
        return std::clamp(step, -pi / length[axis], pi / length[axis]);
    }

    /// Writes one polarisation's plane wave, with phase 0 at the centre, to out[row].
    void steer(const spatial_frequency& frequency, matrix& out, index row) const
    {
        double *re = out.re(row), *im = out.im(row);
        out.set(row, 0, std::polar(1.0, -frequency[0] * centre(0) - frequency[1] * centre(1)));
        // What is written so far, turned on by its own length, doubles it.
        for (index axis = 0, done = 1; axis < axes; ++axis) {
            cdouble phasor = std::polar(1.0, frequency[axis]);
            for (const index end = done * length[axis]; done < end; phasor *= phasor) {
                const index count = std::min(done, end - done);
#pragma omp simd
                for (index m = 0; m < count; ++m) {
                    re[done + m] = re[m] * phasor.real() - im[m] * phasor.imag();
                    im[done + m] = re[m] * phasor.imag() + im[m] * phasor.real();
                }
                done += count;
            }
        }
    }

    /// The same, with its derivative along each axis in the rows that follow.
    void steer_with_slopes(const spatial_frequency& frequency, matrix& out, index row) const
    {
        steer(frequency, out, row);
        for (index axis = 0; axis < axes; ++axis) {
            for (index m = 0; m < elements; m += lanes<double>) {
                const vdouble place = load(places.re(axis) + m);
                store(out.re(row + 1 + axis) + m, -place * load(out.im(row) + m));
                store(out.im(row + 1 + axis) + m, place * load(out.re(row) + m));
            }
        }
    }

    /// The spatial frequency of a beam, where each axis has `counts` of them.
    static spatial_frequency frequency_of(index beam, const std::array<index, most_axes>& counts)
    {
        return {2 * pi * (beam % counts[0]) / counts[0], 2 * pi * (beam / counts[0]) / counts[1]};
    }

    /// The searched beam that lies `step` beams along an axis from this one.
    index next_beam(index beam, index axis, index step) const
    {
        // The counts are powers of two, so each axis has its own bits of the beam's number.
        const index stride = axis ? beams[0] : 1, bits = (beams[axis] - 1) * stride;
        return (beam & ~bits) | ((beam + step * stride) & bits);
    }

    /// Whether two searched beams are at most one apart along every axis.
    bool touching(index beam, index other) const
    {
        const auto near = [](index apart, index count) { return ((apart + 1) & (count - 1)) <= 2; };
        return near(beam - other, beams[0]) && near(beam / beams[0] - other / beams[0], beams[1]);
    }
};

} // namespace
} // namespace gr::dam
