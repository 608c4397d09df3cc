// SPDX-License-Identifier: GPL-3.0-or-later
// Rays: plane waves on the declared panel, over continuous angles and delays.
//
// A ray is kept only if it explains the data better than a cluster at its delay does. On an array
// of another shape, or with unknown phases, few do, and the clusters carry the estimate.
#pragma once

#include "beam_map.h"
#include "clusters.h"

namespace gr::dam
{
namespace
{

/// What a second angle and further gains add to the log-likelihood that noise reaches.
inline double further_unknowns_price(const scene& sc)
{
    return unknown_price * (sc.panel->axes - 1) + further_gains_price(sc.panel->polarisations);
}

/// The log-likelihood that a ray must earn: about the log of the number of places it could be.
inline double ray_price(const scene& sc)
{
    return std::log(sc.panel->elements * sc.table->taps) + ray_margin + further_unknowns_price(sc);
}

/// What rays cost in evidence: their price, and more for unknowns that the data fixes finely.
double rays_cost(const scene& sc, const std::vector<ray>& rays)
{
    double sum = rays.size() * ray_price(sc);
    const double fine = fine_ray * std::max(sc.panel->polarisations / 2.0, 1.0);
    for (const ray& r : rays)
        sum += sc.panel->unknowns() / 2.0 * std::log1p(sc.ray_snr(r) / fine);
    return sum;
}

/// For each polarisation, the residual as heard through each of these waves: (waves, N).
std::vector<matrix> heard_through(const scene& sc, const matrix& waves)
{
    std::vector<matrix> heard(sc.panel->polarisations);
    for (index p = 0; p < sc.panel->polarisations; ++p)
        heard[p] = times_polarisation(conjugated(waves), sc.residual, p);
    return heard;
}

/// For each polarisation, the match of what one wave hears with one whitened atom.
inline polarised_gain match_of(const std::vector<matrix>& heard, index wave, const matrix& whitened,
                               index atom)
{
    polarised_gain match{index(heard.size())};
    for (index p = 0; p < match.count; ++p)
        match[p] = dot(heard[p], wave, whitened, atom);
    return match;
}

/// Climbs from `r` to the ray that best explains the residual. Returns the whitened energy that it
/// takes.
double polish_ray(const scene& sc, ray& r)
{
    const panel_shape& panel = *sc.panel;
    const double elements = panel.elements;
    matrix wave(1 + panel.axes, panel.elements), atom(2, sc.samples);
    ray trial = r;
    double best = 0;
    for (int move = 0; move < climb_moves; ++move) {
        panel.steer_with_slopes(trial.frequency, wave, 0);
        interpolate(sc.table->atoms, trial.delay, atom, 0, 1);
        const auto heard = heard_through(sc, wave);
        const matrix whitened = sc.whitened(atom);
        const double s = dot(whitened, 0, atom, 0).real();
        const polarised_gain match = match_of(heard, 0, whitened, 0);
        const double taken =
                         s * sc.noise > unheard ? inner(match, match).real() / (elements * s) : 0,
                     rise = taken - best;
        if (!(rise > 0))
            break;
        trial.variance = 1 / (elements * s), trial.gain = match * trial.variance;
        r = trial, best = taken;
        if (rise < ray_settled * taken)
            break;
        // About the panel's centre, a step in one angle leaves the other and the gains as they are.
        for (index axis = 0; axis < panel.axes; ++axis) {
            const double slope = inner(match_of(heard, 1 + axis, whitened, 0), r.gain).real();
            trial.frequency[axis] +=
                panel.bounded_step(axis, slope / (r.power() * panel.spread(axis) * s));
        }
        const cdouble lean = dot(whitened, 0, atom, 1) / s;
        const double fresh = dot(whitened, 1, atom, 1).real() - std::norm(lean) * s;
        const double shift =
            (inner(match_of(heard, 0, whitened, 1), r.gain) - lean * inner(match, r.gain)).real() /
            (r.power() * elements * fresh);
        if (fresh > 0)
            trial.delay = sc.bounded(trial.delay + std::clamp(shift, -delay_step, delay_step));
    }
    return best;
}

/// One delay of the ray search.
struct column {
    double delay, rho;
    double lift; ///< 1 + variance * s for a cluster here: how much the whitener hides

    /// The gain in log-likelihood from a ray that takes `taken`, once a cluster here has adapted.
    double worth(double taken, index antennas) const
    {
        const auto cost = [&](double r) { return antennas * (r > 1 ? 1 + std::log(r) : r); };
        return cost(lift * rho) - cost(lift * std::max(rho - taken / antennas, 0.0));
    }
};

struct peak {
    double taken; ///< whitened energy
    index beam;
    column at;
};

/// Local maxima over every beam and delay that come near a ray's price, strongest first.
std::vector<peak> find_peaks(const scene& sc, bool against_white)
{
    // Behind the whitener a cluster's rays show only at its exact delay, so those join the grid.
    const matrix& grid = sc.table->search;
    const panel_shape& panel = *sc.panel;
    const index count = grid.cols + sc.clusters.size(), size = panel.beams[0] * panel.beams[1];
    matrix joined;
    if (!sc.clusters.empty()) {
        const matrix extra = rows_at(sc.table->atoms, sc.clusters);
        joined = matrix(sc.samples, count);
        for (index n = 0; n < sc.samples; ++n) {
            std::copy_n(grid.re(n), grid.cols, joined.re(n));
            std::copy_n(grid.im(n), grid.cols, joined.im(n));
            for (index p = 0; p < extra.rows; ++p)
                joined.set(n, grid.cols + p, std::conj(extra(p, n)));
        }
    }
    const matrix& atoms = sc.clusters.empty() ? grid : joined;
    const matrix filters = sc.filters(atoms);
    const beam_map seen(panel, sc.residual, filters, sc.table->real, sc.noise);
    const std::vector<double> s = column_dots(filters, atoms);
    const auto unit = [&](index g) { return panel.elements * s[g] * sc.noise * sc.noise; };
    const double near = near_price * ray_price(sc);
    const auto promising = [&](const column& at, double taken) {
        return (against_white ? taken : at.worth(taken, sc.antennas)) > near;
    };

    // A delay is passed over unless its highest beam is promising.
    std::vector<column> columns(count);
    buffer<float> least(seen.width, std::numeric_limits<float>::max());
    for (index g = 0; g < count; ++g) {
        const bool on_grid = g < grid.cols;
        if ((on_grid && !sc.searchable(g)) || !(s[g] * sc.noise > unheard))
            continue;
        column& at = columns[g];
        at = {sc.search_delay(g), double(seen.sum[g]) / (size * panel.polarisations) / unit(g), 1};
        if (!on_grid) {
            const cluster& c = sc.clusters[g - grid.cols];
            at.delay = c.delay, at.lift = 1 / std::max(1 - c.variance * s[g], 1e-12);
        }
        // The first test is a bound on the second, and needs no logarithm.
        if (const double taken = seen.high[g] / unit(g);
            taken * at.lift > near && promising(at, taken))
            least[g] = beam_sidelobe * seen.high[g];
    }

    const auto is_summit = [&](index b, index g) {
        const double level = seen(b, g);
        for (const index step : {-1, 1}) {
            for (index axis = 0; axis < panel.axes; ++axis)
                if (level < seen(panel.next_beam(b, axis, step), g))
                    return false;
            if (g < grid.cols && level * s[g + step] < seen(b, g + step) * s[g] &&
                sc.searchable(g + step))
                return false;
        }
        return true;
    };
    std::vector<peak> peaks;
    seen.each_reaching(least, [&](index b, index g) {
        if (is_summit(b, g) && promising(columns[g], seen(b, g) / unit(g)))
            peaks.push_back({seen(b, g) / unit(g), b, columns[g]});
    });
    std::sort(peaks.begin(), peaks.end(),
              [](const peak& a, const peak& b) { return a.taken > b.taken; });
    return peaks;
}

/// Adds the rays that earn their price, `against_white` noise or the clusters. Returns whether any
/// did.
bool add_rays(scene& sc, bool against_white)
{
    const std::vector<peak> peaks = find_peaks(sc, against_white);
    const panel_shape& panel = *sc.panel;
    // A ray needs a complex sample for each of its real unknowns.
    const index most = std::min<index>(most_rays, sc.antennas * sc.samples / panel.unknowns());
    const double price = ray_price(sc);
    bool added = false;
    matrix atom(1, sc.samples);
    std::vector<index> used;
    index tries = rays_a_search + sc.rays.size() / 2;
    for (const peak& p : peaks) {
        if (index(sc.rays.size()) >= most || !tries ||
            (added && p.taken < ray_sidelobe * peaks[0].taken))
            break;
        // Other peaks in a new ray's beam are likely its sidelobes.
        if (std::any_of(used.begin(), used.end(),
                        [&](index b) { return panel.touching(p.beam, b); }))
            continue;
        --tries;
        ray r{panel.frequency_of(p.beam, panel.beams), p.at.delay};
        const double taken = polish_ray(sc, r);
        if (taken < near_price * p.taken ||
            (against_white ? taken : p.at.worth(taken, sc.antennas)) < price)
            continue;
        const matrix wave = waves_of(panel, {r});
        interpolate(sc.table->atoms, r.delay, atom, 0);
        accumulate(sc.residual, -1, transposed(wave), atom, 0, sc.antennas);
        sc.rays.push_back(r), used.push_back(p.beam), added = true;
    }
    return added;
}

} // namespace
} // namespace gr::dam
