// SPDX-License-Identifier: GPL-3.0-or-later
// Averaging over delays. A short pilot can look alike at two delays, and a weak path hardly stands
// out at any. The estimate with the least mean error spreads such a path over its candidates.
#pragma once

#include "refit.h"

namespace gr::dam
{
namespace
{

/// A delay that a bundle of rays may really have.
struct candidate {
    double shift;   ///< from its present delay; 0 for the present one
    cdouble factor; ///< on its gains
    double weight;  ///< posterior probability
};

/// Rays of one delay, which move together.
struct bundle {
    offsets rays;
    double delay, reach;
    std::vector<candidate> candidates; ///< the present delay comes first
};

std::vector<bundle> bundle_rays(const scene& sc)
{
    offsets order(sc.rays.size());
    std::iota(order.begin(), order.end(), 0);
    const auto relative_error = [&](index r) {
        return std::sqrt(sc.rays[r].variance / sc.rays[r].power());
    };
    std::sort(order.begin(), order.end(),
              [&](index a, index b) { return sc.rays[a].power() > sc.rays[b].power(); });
    std::vector<bundle> bundles;
    for (const index r : order) {
        const double reach =
            std::min(bundle_reach + delay_uncertainty * relative_error(r), widest_bundle);
        auto near = std::find_if(bundles.begin(), bundles.end(), [&](const bundle& b) {
            return std::abs(b.delay - sc.rays[r].delay) < reach;
        });
        if (near == bundles.end())
            bundles.push_back({{r}, sc.rays[r].delay, reach, {}});
        else
            near->rays.push_back(r);
    }
    return bundles;
}

/// Scans every delay for each bundle, with its spatial vector and everything else held fixed.
std::vector<bundle> weigh_delays(const scene& sc)
{
    std::vector<bundle> bundles = bundle_rays(sc);
    const index count = bundles.size();
    if (!count)
        return bundles;
    const matrix waves = waves_of(*sc.panel, sc.rays), atoms = rows_at(sc.table->atoms, sc.rays);
    matrix spatial(count, sc.antennas);
    for (index b = 0; b < count; ++b)
        for (const index r : bundles[b].rays)
            add_row(spatial, b, 1, waves, r);
    matrix heard = times(conjugated(spatial), sc.residual);
    for (index b = 0; b < count; ++b)
        for (const index r : bundles[b].rays)
            add_row(heard, b, dot(waves, r, spatial, b), atoms, r);
    const matrix whitened = sc.whitened(heard), match = times(plain(whitened), sc.table->search);
    const std::vector<double> s = column_dots(sc.filters(sc.table->search), sc.table->search);

    matrix atom(2, sc.samples);
    for (index b = 0; b < count; ++b) {
        const double size = dot(spatial, b, spatial, b).real();
        struct summit {
            double delay, log_weight;
            cdouble factor;
        };
        // The factor has a unit Gaussian prior; a peak's mass is its height times its width.
        const auto climb = [&](double delay) {
            summit best{delay, -1e300, 0};
            for (int move = 0; move < summit_moves; ++move) {
                interpolate(sc.table->atoms, delay, atom, 0, 1);
                const matrix seen = sc.whitened(atom);
                const double own = size * dot(seen, 0, atom, 0).real() + 1;
                const cdouble m = dot(whitened, b, atom, 0), factor = m / own,
                              lean = size * dot(seen, 0, atom, 1) / own;
                const double curve =
                    std::norm(factor) *
                        std::max(size * dot(seen, 1, atom, 1).real() - std::norm(lean) * own, 0.0) +
                    flattest_summit;
                const double height = std::norm(m) / own - std::log(own) - 0.5 * std::log(curve);
                if (!(height > best.log_weight))
                    break;
                best = {delay, height, factor};
                const double step =
                    ((dot(whitened, b, atom, 1) - lean * m) * std::conj(factor)).real() / curve;
                if (step * step * curve < summit_settled)
                    break;
                delay = sc.bounded(delay + std::clamp(step, -summit_step, summit_step));
            }
            // Paths often bring several rays, so another bundle's delay is a likelier place.
            for (index other = 0; other < count; ++other)
                if (other != b && std::abs(bundles[other].delay - best.delay) < bundles[b].reach)
                    return summit{best.delay, best.log_weight + shared_delay_bonus, best.factor};
            return best;
        };
        std::vector<summit> peaks{climb(bundles[b].delay)};
        const auto level = [&](index g) {
            return sc.searchable(g) ? std::norm(match(b, g)) / (size * s[g] + 1) : 0;
        };
        const double enough = rival_share * peaks[0].log_weight - rival_slack;
        for (index g = 1; g + 1 < match.cols; ++g) {
            const double here = level(g);
            if (here <= std::max(enough, least_rival) || here < rival_ridge * level(g - 1) ||
                here < rival_ridge * level(g + 1))
                continue;
            const summit found = climb(sc.search_delay(g));
            if (std::none_of(peaks.begin(), peaks.end(), [&](const summit& p) {
                    return std::abs(p.delay - found.delay) < same_summit;
                }))
                peaks.push_back(found);
        }
        double top = -1e300, sum = 0;
        for (const summit& p : peaks)
            top = std::max(top, p.log_weight);
        for (const summit& p : peaks)
            sum += std::exp(p.log_weight - top);
        for (const summit& p : peaks) {
            const double weight = std::exp(p.log_weight - top) / sum;
            if (&p == &peaks[0])
                bundles[b].candidates.push_back({0, 1, weight});
            else if (weight > negligible)
                bundles[b].candidates.push_back({p.delay - bundles[b].delay, p.factor, weight});
        }
    }
    return bundles;
}

inline ray moved(const scene& sc, ray r, const candidate& to)
{
    r.delay = sc.bounded(r.delay + to.shift), r.gain = r.gain * to.factor;
    return r;
}

/// Moves the bundles that clearly belong elsewhere. Returns whether any moved.
bool relocate(scene& sc, const std::vector<bundle>& bundles)
{
    bool any = false;
    for (const bundle& b : bundles) {
        const candidate& best = *std::max_element(
            b.candidates.begin(), b.candidates.end(),
            [](const candidate& x, const candidate& y) { return x.weight < y.weight; });
        if (best.weight > relocation_odds * b.candidates[0].weight) {
            for (const index r : b.rays)
                sc.rays[r] = moved(sc, sc.rays[r], best);
            any = true;
        }
    }
    if (any)
        sc.subtract_rays();
    return any;
}

/// Draws each bundle's rays towards its strongest one's delay, by the odds that they are one
/// path's. An error in a delay lies along the ray's own beam, where it leaks most.
void share_delays(scene& sc, const std::vector<bundle>& bundles)
{
    const auto delay_variance = [&](index r) {
        return sc.rays[r].variance / (2 * slope_energy * sc.rays[r].power());
    };
    std::vector<delay_tie> ties;
    for (const bundle& b : bundles) {
        for (index i = 1; i < index(b.rays.size()); ++i) {
            delay_tie tie{b.rays[0], b.rays[i], 0};
            const double variance = delay_variance(tie.first) + delay_variance(tie.second),
                         odds = std::exp(shared_delay_bonus -
                                         std::pow(tie.difference(sc.rays), 2) / (2 * variance)) /
                                std::sqrt(2 * pi * variance);
            // This leaves the share 1 / (1 + odds) of the difference.
            tie.precision = odds / (2 * variance);
            ties.push_back(tie);
        }
    }
    if (!ties.empty()) {
        step_rays(sc, ties);
        sc.renew_scatter();
    }
}

/// An estimate as paths, each with a gain on every antenna, and its taps' expected squared error.
struct estimate {
    std::vector<double> delays;
    std::vector<cdouble> gains; ///< (paths, M)
    double error = 0;

    /// `vectors` has a row for each of the rays or clusters.
    template <typename Items>
    void add(const Items& items, const matrix& vectors)
    {
        for (const auto& item : items)
            delays.push_back(item.delay);
        const std::size_t held = gains.size();
        gains.resize(held + vectors.rows * vectors.cols);
        export_rows(vectors, 1, gains.data() + held);
    }

    /// Becomes the mixture in which `other` has this share.
    void mix(const estimate& other, double weight)
    {
        if (weight == 0)
            return;
        for (cdouble& gain : gains)
            gain *= 1 - weight;
        for (const cdouble gain : other.gains)
            gains.push_back(gain * weight);
        delays.insert(delays.end(), other.delays.begin(), other.delays.end());
        error += weight * (other.error - error);
    }
};

/// Each of a ray's unknowns takes some noise. What a cluster at its delay adds to that, the
/// cluster's own error undoes.
inline double ray_error(const scene& sc, const ray& r, bool shares_delay = false)
{
    const index unknowns = sc.panel->unknowns() - (shares_delay ? 1 : 0);
    return std::min(unknown_freedom * unknowns * sc.noise / sc.table->typical_energy,
                    sc.panel->elements * r.power());
}

/// The probability that a find of this worth is real, where `usual` is what noise often reaches.
/// Finds are likelier beside a path that is certain, as channels seldom have just one.
inline double belief(const scene& sc, double worth, double usual)
{
    const double alone =
        lone_price / (1 + std::exp(std::min(sc.surest() - certain_worth, 50.0) / 2));
    return 1 / (1 + std::exp(usual + alone - worth));
}

/// Adds the posterior mean and variance of the rays, and leaves in `sc` what that mean does not
/// explain.
void add_averaged_rays(scene& sc, const std::vector<bundle>& bundles, estimate& out)
{
    if (sc.rays.empty())
        return;
    std::vector<ray> spread;
    const std::vector<candidate> staying{{0, 1, 1}};
    for (const bundle& b : bundles) {
        const double usual = ray_price(sc) - ray_margin + (b.rays.size() == 1 ? lone_ray_price : 0);
        for (const index r : b.rays) {
            const ray& found = sc.rays[r];
            const double real = belief(sc, sc.ray_snr(found), usual);
            out.error +=
                ray_error(sc, found, r != b.rays[0] && sc.uses(refined_stage::shared_delays));
            for (const candidate& c :
                 sc.uses(refined_stage::average_delays) ? b.candidates : staying) {
                spread.push_back(moved(sc, found, c));
                const double weight = real * c.weight;
                out.error += sc.panel->elements * spread.back().power() * weight * (1 - weight);
                spread.back().gain = spread.back().gain * weight;
            }
        }
    }
    out.add(spread, waves_of(*sc.panel, spread));
    if (!sc.clusters.empty()) {
        std::swap(sc.rays, spread);
        sc.subtract_rays();
        std::swap(sc.rays, spread);
    }
}

/// Adds the posterior mean and variance of the clusters, and of those too faint to have been found:
/// each searched delay holds, with a small probability, one that is just at the edge of detection.
void add_clusters_and_faint(scene& sc, estimate& out)
{
    const cluster_search search(sc);
    const double antennas = sc.antennas, edge = faint_edge / std::sqrt(antennas) + 1 / antennas;
    const double prior = faint_paths / sc.table->taps;
    const double typical = sc.table->typical_energy / sc.noise;
    std::vector<cluster> all = sc.clusters;
    for (cluster& c : all) {
        const double real = belief(sc, c.worth, usual_cluster);
        out.error += antennas * std::min(c.variance, c.rho / typical) * real * (1 - real);
        c.variance *= real / (c.rho - real * (c.rho - 1)); // scales its Wiener gain by `real`
    }
    std::vector<double> chance(search.rho.size());
    for (index g = 0; g < index(chance.size()); ++g) {
        const double odds =
            prior * std::exp(std::min(
                        antennas * (search.rho[g] * edge / (1 + edge) - std::log1p(edge)), 30.0));
        chance[g] = search.rho[g] > 0 ? odds / (1 + odds) : 0;
    }
    // Neighbouring delays see the same energy, and must not each claim it.
    for (index g = 1; g + 1 < index(chance.size()); ++g) {
        const double share = chance[g] / std::max(1.0, chance[g - 1] + chance[g] + chance[g + 1]);
        const double variance = share * edge / std::max(search.s[g], least_heard * typical);
        if (share > negligible && sc.uses(refined_stage::faint))
            all.push_back({sc.search_delay(g), variance / (1 + edge)});
    }
    if (all.empty())
        return;
    sc.clusters = all;
    sc.renew_whitener();
    matrix atoms = rows_at(sc.table->atoms, all);
    for (index p = 0; p < atoms.rows; ++p)
        scale_row(atoms, p, all[p].variance);
    const matrix pulses = pulses_at(delays_of(all), sc.table->taps, sc.table->rolloff);
    const matrix cross = times(adjoint(atoms), pulses), wiener = sc.filters(cross);
    out.add(all,
            times(transposed(sc.filters(transpose(atoms, true))), transpose(sc.residual, false)));
    double unexplained = -sum_of(column_dots(cross, wiener));
    for (index p = 0; p < pulses.rows; ++p)
        unexplained += all[p].variance * dot(pulses, p, pulses, p).real();
    out.error += antennas * std::max(unexplained, 0.0);
}

} // namespace
} // namespace gr::dam
