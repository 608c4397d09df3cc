// SPDX-License-Identifier: GPL-3.0-or-later
// Looks through what the fitted paths leave, over Doppler, delay and beam.
#pragma once

#include "vector/panel.h"

namespace gr::dam
{
namespace
{
namespace track
{

/// Row b is burst b's match less the paths' share of it: (antennas, width) values, taps running
/// fastest.
matrix residuals(const burst_window& window, const moving_paths& paths, const cdouble* gains,
                 index width)
{
    const index count = paths.delays.size(), taps = window.taps, antennas = window.antennas;
    std::vector<double> values(count * taps);
    raised_cosines(paths.delays.data(), count, 0, taps, window.rolloff, values.data(), nullptr);
    matrix pulses(count, taps), echoes, left(window.bursts.size(), antennas * width);
    for (index i = 0; i < count; ++i)
        std::copy_n(&values[i * taps], taps, pulses.re(i));
    const matrix vectors = import_rows(gains, count, antennas, 1);
    for (index b = 0; b < left.rows; ++b) {
        const heard_burst& burst = window.bursts[b];
        // The Gram matrix is Hermitian, so these are the conjugates of its products with the
        // pulses.
        if (!b || burst.gram != window.bursts[b - 1].gram)
            echoes = times(plain(pulses), import_rows(burst.gram, taps, taps, 1));
        matrix turned(count, antennas);
        for (index i = 0; i < count; ++i)
            add_row(turned, i, std::polar(1.0, burst.time * paths.turns[i]), vectors, i);
        const matrix fitted = times(adjoint(turned), echoes);
        for (index m = 0; m < antennas; ++m)
            for (index k = 0; k < taps; ++k)
                left.set(b, m * width + k, burst.match[k * antennas + m] - std::conj(fitted(m, k)));
    }
    return left;
}

/// A row has the whole delays as its real part, and as its imaginary part those half a tap earlier.
template <typename Matrix>
auto& at(Matrix& a, index row, index delay)
{
    // GCC 12's UBSan miscompiles (c ? p : q)[d / 2], so the pointer has a name.
    auto* part = delay % 2 ? a.re(row) : a.im(row);
    return part[delay / 2];
}

/// The weighted power of each beam at each delay, laid out for `at`.
class beam_heights
{
public:
    beam_heights(const burst_window& window, const search_grid& grid)
        : d_reach(grid.reach), d_weights(1, window.taps + 1), d_pulse(2 * d_reach),
          d_line(1, d_weights.half + 2 * d_reach)
    {
        const double half = -0.5;
        raised_cosines(&half, 1, -d_reach, 2 * d_reach, window.rolloff, d_pulse.data(), nullptr);
        for (index d = 0; d <= 2 * index(window.taps); ++d)
            at(d_weights, 0, d) = grid.weights[d];
    }

    /// Each row of `beams` holds one beam's taps.
    matrix of(matrix beams)
    {
        for (index beam = 0; beam < beams.rows; ++beam)
            find(beams, beam);
        return beams;
    }

private:
    /// Overwrites row `beam`, which holds that beam's taps.
    void find(matrix& beams, index beam)
    {
        double *re = beams.re(beam), *im = beams.im(beam);
        std::copy_n(re, beams.half, d_line.re(0) + d_reach);
        std::copy_n(im, beams.half, d_line.im(0) + d_reach);
        for (index c = 0; c < beams.half; c += lanes<double>) {
            const double *x = d_line.re(0) + c, *y = d_line.im(0) + c;
            vdouble p = {}, q = {};
            for (index t = 0, u = 2 * d_reach - 1; t < d_reach; ++t, --u) { // the pulse is even
                p += d_pulse[t] * (load(x + t) + load(x + u));
                q += d_pulse[t] * (load(y + t) + load(y + u));
            }
            const vdouble r = load(re + c), s = load(im + c);
            store(re + c, (r * r + s * s) * load(d_weights.re(0) + c));
            store(im + c, (p * p + q * q) * load(d_weights.im(0) + c));
        }
    }

    index d_reach;
    matrix d_weights;
    std::vector<double> d_pulse;
    matrix d_line;
};

/// (beams, width): the DFT of one polarisation's antennas. `values` is one row, in which each
/// antenna has `width` values.
matrix beams_in(const panel_shape& array, const matrix& values, index polarisation, index width)
{
    matrix rows(array.elements, width);
    for (index m = 0, first = polarisation * array.elements * width; m < array.elements;
         ++m, first += width) {
        std::copy_n(values.re(0) + first, width, rows.re(m));
        std::copy_n(values.im(0) + first, width, rows.im(m));
    }
    return beams_of(rows, array.length, array.beams);
}

search_result search(const burst_window& window, const moving_paths& paths, const cdouble* gains,
                     const search_grid& grid)
{
    const panel_shape array(window.antennas, window.rows, window.polarisations);
    const index delays = 2 * window.taps + 1, size = array.beams[0] * array.beams[1],
                width = padded<double>(window.taps + 1);
    const matrix left = residuals(window, paths, gains, width);
    beam_heights heights(window, grid);
    search_result found{
        {}, std::vector<double>(size), std::vector<double>(size), std::vector<std::int64_t>(size)};
    double top = -1;
    for (const double doppler : grid.turns) {
        matrix course(1, left.rows), sums(1, width);
        for (index b = 0; b < left.rows; ++b)
            course.set(0, b, std::polar(1.0, -doppler * window.bursts[b].time));
        const matrix turned = times(plain(course), left);
        matrix beams = heights.of(beams_in(array, turned, 0, width));
        for (index p = 1; p < array.polarisations; ++p) {
            const matrix more = heights.of(beams_in(array, turned, p, width));
            for (index beam = 0; beam < size; ++beam)
                add_row(beams, beam, 1, more, beam);
        }
        const index first = found.ratios.size();
        for (index beam = 0; beam < size; ++beam) {
            add_row(sums, 0, 1.0 / size, beams, beam);
            if (largest(beams.re(beam), 2 * beams.half) > found.heights[beam])
                for (index d = 0; d < delays; ++d)
                    if (at(beams, beam, d) > found.heights[beam])
                        found.heights[beam] = at(beams, beam, d), found.cells[beam] = first + d;
        }
        for (index d = 0; d < delays; ++d)
            found.ratios.push_back(at(sums, 0, d));
        const auto best = std::max_element(found.ratios.begin() + first, found.ratios.end());
        if (*best > top) {
            top = *best;
            for (index beam = 0; beam < size; ++beam)
                found.top_beams[beam] = at(beams, beam, best - found.ratios.begin() - first);
        }
    }
    return found;
}

} // namespace track
} // namespace
} // namespace gr::dam
