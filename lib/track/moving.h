// SPDX-License-Identifier: GPL-3.0-or-later
// The gains of moving paths, and one step on their angles, delays and Dopplers.
// docs/theory/motion.md has the equations, and tests/plain_paths.py the same in NumPy.
#pragma once

#include "track/signals.h"
#include "vector/panel.h"

namespace gr::dam
{
namespace
{
namespace track
{

/// One step moves a delay by at most this many taps, and a phase by a radian across the window.
constexpr double delay_step = 0.3;
/// A path may lie this many taps outside the first and the last.
constexpr double delay_margin = 0.6;
/// The deviations that hold a step back: in taps, and in radians across the array.
constexpr double delay_deviation = 0.5, angle_deviation = 2;
/// An angle or a delay is real, and so absorbs this much of one complex value's noise.
constexpr double real_freedom = 0.5;
/// Keeps a cluster that is wholly unknown, or holds only noise, from giving 0 / 0.
constexpr double least_share = 1e-9;
/// Of a system scaled to a unit diagonal.
constexpr double least_pivot = 1e-14;

matrix part(const matrix& a, index row, index rows, index col, index cols)
{
    matrix b(rows, cols);
    for (index r = 0; r < rows; ++r) {
        std::copy_n(a.re(row + r) + col, cols, b.re(r));
        std::copy_n(a.im(row + r) + col, cols, b.im(r));
    }
    return b;
}

/// The inverse of a + diag(noise / variances).
matrix ridged_inverse(matrix a, double noise, const double* variances)
{
    double least = std::numeric_limits<double>::infinity();
    for (index i = 0; i < a.rows; ++i)
        a.add(i, i, noise / variances[i]), least = std::min(least, noise / variances[i]);
    cholesky(a, least);
    const matrix root = inverse_root(a);
    return times(adjoint(root), root);
}

/// Clusters are coloured noise to the rays: this is the signals' Gram matrix in that noise.
struct among_clusters {
    matrix gram, spread, hidden;

    among_clusters(const matrix& white, const moving_paths& paths, double noise) : gram(white)
    {
        const index rays = paths.frequencies.size(), clusters = paths.delays.size() - rays;
        if (!clusters)
            return;
        spread = ridged_inverse(part(white, rays, clusters, rays, clusters), noise,
                                &paths.variances[rays]);
        const matrix rows = part(white, rays, clusters, 0, white.cols);
        hidden = times(adjoint(rows), spread);
        accumulate(gram, -1, plain(hidden), rows, 0, gram.rows);
    }
};

/// (polarisations * rays, antennas): each ray's wave on one polarisation, and zeros on the rest.
matrix plane_waves(const panel_shape& array, const moving_paths& paths)
{
    const index rays = paths.frequencies.size(), elements = array.elements;
    matrix waves(array.polarisations * rays, array.polarisations * elements), one(1, elements);
    for (index r = 0; r < rays; ++r) {
        const double up = array.length[1] > 1 || array.upright ? paths.row_frequencies[r] : 0;
        array.steer(array.reordered({paths.frequencies[r], up}), one, 0);
        for (index p = 0; p < array.polarisations; ++p) {
            std::copy_n(one.re(0), elements, waves.re(p * rays + r) + p * elements);
            std::copy_n(one.im(0), elements, waves.im(p * rays + r) + p * elements);
        }
    }
    return waves;
}

/// Minus the log of the chance that noise alone gives so many gains this power, over their error.
inline double surprise(double power, index gains)
{
    double series = 1;
    for (index k = gains - 1; k > 0; --k)
        series = 1 + series * power / k;
    return power - std::log(series);
}

/// A ray has a gain on each polarisation. The polarisations share their normal equations.
void fit_rays(const panel_shape& array, const moving_paths& paths, double noise, const matrix& gram,
              const matrix& match, matrix& vectors, moving_gains& fit)
{
    const index rays = paths.frequencies.size(), polarisations = array.polarisations;
    const matrix waves = plane_waves(array, paths);
    matrix normal(rays, rays), received(polarisations, rays);
    for (index i = 0; i < rays; ++i) {
        for (index p = 0; p < polarisations; ++p)
            received.set(p, i, std::conj(dot(match, i, waves, p * rays + i)));
        for (index j = i; j < rays; ++j)
            normal.set(i, j, dot(waves, j, waves, i) * gram(i, j));
    }
    const matrix inverse = ridged_inverse(std::move(normal), noise, paths.variances.data());
    for (index i = 0; i < rays; ++i) {
        double power = 0;
        for (index p = 0; p < polarisations; ++p) {
            const cdouble gain = dot(inverse, i, received, p);
            add_row(vectors, i, gain, waves, p * rays + i);
            power += std::norm(gain);
        }
        const double error = noise * inverse.re(i)[i];
        fit.worths.push_back(surprise(power / error, polarisations));
        fit.variances.push_back(power / polarisations + error);
        fit.freedoms.push_back(polarisations + real_freedom * (array.axes + 1));
    }
}

/// `left` is the clusters' match, less what the rays explain.
void fit_clusters(const moving_paths& paths, double noise, const matrix& spread, const matrix& left,
                  matrix& vectors, moving_gains& fit)
{
    const index rays = paths.frequencies.size(), antennas = left.cols;
    const matrix gains = times(plain(spread), left);
    for (index c = 0; c < gains.rows; ++c) {
        const double error = noise * spread.re(c)[c];
        const double known = std::max(1 - error / paths.variances[rays + c], least_share);
        const double ratio =
            std::max(dot(gains, c, gains, c).real() / (antennas * error * known), 1 + least_share);
        add_row(vectors, rays + c, 1, gains, c);
        fit.worths.push_back(antennas * (ratio - 1 - std::log(ratio)) + std::log(antennas));
        fit.variances.push_back((ratio - 1) * error / known);
        fit.freedoms.push_back(antennas * known + real_freedom);
    }
}

moving_gains fit(const burst_window& window, const moving_paths& paths)
{
    const index count = paths.delays.size(), rays = paths.frequencies.size(),
                antennas = window.antennas;
    const double noise = window.noise_power;
    const moving_signals signals(window, paths, false);
    const among_clusters coloured(signals.gram, paths, noise);
    matrix left = part(signals.match, rays, count - rays, 0, antennas), vectors(count, antennas);
    moving_gains found = {};
    if (rays) {
        matrix match = signals.match;
        if (rays < count)
            accumulate(match, -1, plain(coloured.hidden), left, 0, rays);
        fit_rays({antennas, index(window.rows), index(window.polarisations)}, paths, noise,
                 coloured.gram, match, vectors, found);
    }
    if (rays < count) {
        const matrix crossed = part(signals.gram, rays, count - rays, 0, rays);
        accumulate(left, -1, plain(crossed), vectors, 0, left.rows);
        fit_clusters(paths, noise, coloured.spread, left, vectors, found);
    }
    for (index i = 0; i < count; ++i)
        found.explained += dot(signals.match, i, vectors, i).real();
    found.vectors.resize(count * antennas), found.gram.resize(count * count);
    export_rows(vectors, 1, found.vectors.data());
    export_rows(signals.gram, 1, found.gram.data());
    return found;
}

/// Solves a real system whose unknowns have very different units. It reads the upper triangle.
std::vector<double> solve_scaled(matrix normal, const std::vector<double>& right)
{
    std::vector<double> scales(normal.rows);
    matrix x(1, normal.rows);
    for (index i = 0; i < normal.rows; ++i)
        scales[i] = 1 / std::sqrt(normal.re(i)[i]), x.set(0, i, right[i] * scales[i]);
    for (index i = 0; i < normal.rows; ++i)
        for (index j = i; j < normal.rows; ++j)
            normal.re(i)[j] *= scales[i] * scales[j];
    cholesky(normal, least_pivot);
    solve_row(normal, x);
    for (index i = 0; i < normal.rows; ++i)
        scales[i] *= x.re(0)[i];
    return scales;
}

double step(const burst_window& window, moving_paths& paths, const cdouble* gains,
            double usual_doppler, double damping)
{
    const index count = paths.delays.size(), rays = paths.frequencies.size(),
                antennas = window.antennas;
    const panel_shape array(antennas, window.rows, window.polarisations);
    // The unknowns: the rays' angles, then delays, then Dopplers. The gains are eliminated.
    const index delays = array.axes * rays, dopplers = delays + count, size = dopplers + count;
    const double noise = window.noise_power;
    moving_signals signals(window, paths, true);
    const among_clusters coloured(signals.gram, paths, noise);
    const matrix vectors = import_rows(gains, count, antennas, 1),
                 waves = plane_waves(array, paths);
    matrix& left = signals.match;
    accumulate(left, -1, plain(part(signals.gram, 0, 3 * count, 0, count)), vectors, 0, left.rows);

    // An unknown's derivative is a vector across the antennas times one of the signals.
    matrix across(size, antennas);
    offsets signal(size);
    std::vector<double> priors(size), gradient(size);
    for (index axis = 0, i = 0; axis < array.axes; ++axis) {
        const double* places = array.places.re(axis);
        for (index r = 0; r < rays; ++r, ++i) {
            for (index first = 0; first < antennas; first += array.elements)
                for (index m = 0; m < array.elements; ++m)
                    across.set(i, first + m, cdouble(0, places[m]) * vectors(r, first + m));
            signal[i] = r;
            priors[i] = noise * std::pow(array.length[axis] / angle_deviation, 2);
        }
    }
    for (index i = 0; i < count; ++i) {
        add_row(across, delays + i, 1, vectors, i), add_row(across, dopplers + i, 1, vectors, i);
        signal[delays + i] = count + i, signal[dopplers + i] = 2 * count + i;
        priors[delays + i] = noise / (delay_deviation * delay_deviation);
        priors[dopplers + i] = noise / (2 * usual_doppler * usual_doppler);
        if (window.bursts.size() > 1)
            gradient[dopplers + i] = -priors[dopplers + i] * paths.turns[i];
    }
    const matrix columns = transpose(across, false), in_space = times(conjugated(across), columns);
    matrix normal(size, size);
    for (index i = 0; i < size; ++i) {
        for (index j = i; j < size; ++j)
            normal.re(i)[j] = (in_space(i, j) * coloured.gram(signal[i], signal[j])).real();
        normal.re(i)[i] = std::max(normal.re(i)[i], 0.0) * (1 + damping) + priors[i];
        gradient[i] += dot(left, signal[i], across, i).real();
    }
    if (rays) {
        // The gains are at their best already. They absorb a part of every other move, by one
        // system that the polarisations share.
        matrix gram(rays, rays);
        for (index r = 0; r < rays; ++r) {
            for (index s = r + 1; s < rays; ++s)
                gram.set(r, s, dot(waves, s, waves, r) * coloured.gram(r, s));
            const double own = array.elements * std::max(coloured.gram.re(r)[r], 0.0);
            gram.set(r, r, own * (1 + damping) + noise / paths.variances[r]);
        }
        cholesky(gram, noise / *std::max_element(paths.variances.begin(), paths.variances.end()));
        const matrix root = inverse_root(gram);
        for (index p = 0; p < array.polarisations; ++p) {
            const index first = p * array.elements;
            const matrix own = part(waves, p * rays, rays, first, array.elements);
            matrix crossed = times(conjugated(own), part(columns, first, array.elements, 0, size));
            for (index r = 0; r < rays; ++r)
                for (index i = 0; i < size; ++i)
                    crossed.set(r, i, crossed(r, i) * coloured.gram(r, signal[i]));
            const matrix absorbed = times(plain(root), crossed);
            accumulate(normal, -1, adjoint(absorbed), absorbed, 0, size);
        }
        for (index i = 0; i < size; ++i) {
            std::fill_n(normal.im(i), size, 0.0);
            normal.re(i)[i] = std::max(normal.re(i)[i], priors[i]);
        }
    }
    const std::vector<double> move = solve_scaled(std::move(normal), gradient);

    const double first = window.bursts[0].time, doppler_step = first < 0 ? -1 / first : 1;
    for (index axis = 0; axis < array.axes; ++axis) {
        std::vector<double>& steps =
            axis || array.upright ? paths.row_frequencies : paths.frequencies;
        for (index r = 0; r < rays; ++r)
            steps[r] += array.bounded_step(axis, move[axis * rays + r]);
    }
    for (index i = 0; i < count; ++i) {
        paths.delays[i] =
            std::clamp(paths.delays[i] + std::clamp(move[delays + i], -delay_step, delay_step),
                       -delay_margin, window.taps - 1 + delay_margin);
        paths.turns[i] += std::clamp(move[dopplers + i], -doppler_step, doppler_step);
    }
    return std::inner_product(move.begin(), move.end(), gradient.begin(), 0.0) / noise;
}

} // namespace track
} // namespace
} // namespace gr::dam
