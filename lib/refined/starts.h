// SPDX-License-Identifier: GPL-3.0-or-later
// First fits. A greedy fit can stick in a wrong explanation, and the pulse may not be the one
// assumed, so several are tried and the evidence chooses.
#pragma once

#include "refit.h"

namespace gr::dam
{
namespace
{

/// The log-likelihood less what each parameter costs; one that the data fixes finely costs more.
double evidence(const scene& sc)
{
    const double per_power = sc.antennas * sc.table->typical_energy / sc.noise;
    double sum = sc.log_likelihood();
    for (const cluster& c : sc.clusters)
        sum -= cluster_price + (sc.on_grid ? 0 : 0.5 * std::log1p(c.variance * per_power));
    return sum - rays_cost(sc, sc.rays);
}

void keep_better(scene& sc, scene other)
{
    if (evidence(other) > evidence(sc))
        sc = std::move(other);
}

scene clusters_from(scene sc)
{
    fit_clusters(sc, sc.most_clusters());
    return sc;
}

/// Lets what is not yet explained count as noise, so that the strongest paths are placed first.
scene clusters_by_cooling(const scene& blank)
{
    if (!blank.noise_known)
        return clusters_from(blank);
    scene sc = blank;
    sc.noise_known = false, sc.least_noise = blank.noise;
    sc.noise = std::max(blank.noise, energy_of(sc.residual) / (sc.antennas * sc.samples));
    sc.renew_whitener();
    sc = clusters_from(std::move(sc));
    sc.noise_known = true;
    if (sc.noise == blank.noise)
        return sc;
    sc.noise = blank.noise;
    sc.renew_whitener();
    return clusters_from(std::move(sc));
}

/// Clusters that are placed with the noise held at `level`.
scene clusters_at_level(const scene& blank, double level)
{
    scene sc = blank;
    sc.noise = std::max(level, blank.least_noise), sc.noise_known = true;
    sc.renew_whitener();
    sc = clusters_from(std::move(sc));
    sc.noise_known = blank.noise_known;
    return sc;
}

/// The same, and then fitted to the noise as it is.
scene clusters_from_level(const scene& blank, double level)
{
    scene sc = clusters_at_level(blank, level);
    if (blank.noise_known)
        sc.noise = blank.noise;
    renew_noise(sc);
    return clusters_from(std::move(sc));
}

/// Clusters by cooling and, with `twice`, also straight at the noise level that this finds.
scene first_clusters(const scene& blank, bool twice)
{
    scene sc = clusters_by_cooling(blank);
    if (twice && blank.uses(refined_stage::second_start))
        keep_better(sc, clusters_at_level(blank, sc.noise));
    // So few antennas seldom outvote a wrong delay or a wrong noise level, but are quick to fit.
    if (blank.antennas < antennas_for_one_start && blank.uses(refined_stage::noise_starts) &&
        (twice || (!blank.noise_known && blank.spare_count == 0))) {
        const double mean = energy_of(blank.residual) / (blank.antennas * blank.samples);
        for (const double share : start_levels)
            if (!blank.noise_known || share * mean > 2 * blank.noise)
                keep_better(sc, clusters_from_level(blank, share * mean));
    }
    return sc;
}

/// Clusters on whole taps only, as the paper has it. It is exact for any pulse, given enough of
/// them.
scene clusters_on_grid(scene blank)
{
    blank.on_grid = true;
    return first_clusters(blank, blank.samples < blank.table->taps);
}

/// With few pilots, a wrong first choice can spread one path over several wrong delays. That leaves
/// clusters, or rays in one beam at different delays.
bool may_be_spread(const scene& sc)
{
    if (!sc.clusters.empty())
        return true;
    const matrix products = wave_products(unit_waves(*sc.panel, sc.rays));
    for (index i = 0; i < products.rows; ++i)
        for (index j = 0; j < i; ++j)
            if (std::abs(sc.rays[i].delay - sc.rays[j].delay) > widest_bundle &&
                std::pow(products.re(i)[j] / sc.panel->elements, 2) > patch_correlation)
                return true;
    return false;
}

/// The strongest plane waves, against white noise, before any cluster.
scene rays_first(scene sc)
{
    const double noise = sc.noise;
    for (int round = 0; round < rays_first_rounds; ++round) {
        sc.noise = std::max(sc.noise_known ? noise : sc.least_noise,
                            energy_of(sc.residual) / (sc.antennas * sc.samples));
        sc.renew_whitener();
        if (!add_rays(sc, true))
            break;
        step_rays(sc);
    }
    if (sc.noise_known)
        sc.noise = noise;
    sc.renew_whitener();
    return sc;
}

/// Whether the clusters hint at another pulse: they fit a nearby roll-off better as they are, or
/// several share a spatial vector, as they would if they were patching one path's shape.
bool pulse_in_doubt(const scene& sc)
{
    const index count = sc.clusters.size();
    if (!count)
        return false;
    const auto fit = [&](double rolloff) {
        matrix pulses = pulses_at(delays_of(sc.clusters), sc.table->taps, rolloff);
        for (index p = 0; p < count; ++p)
            scale_row(pulses, p, std::sqrt(sc.clusters[p].variance));
        const matrix factor = covariance_root(times(plain(pulses), sc.table->pilot), sc.noise),
                     root = inverse_root(factor);
        return -sc.antennas * log_det_of(factor) -
               sum_of(column_dots(times(plain(root), sc.scatter), root));
    };
    const double assumed = -sc.antennas * sc.log_det - sum_of(column_dots(sc.whitener, sc.scatter));
    for (const double change : {-rolloff_probe, rolloff_probe})
        if (fit(std::clamp(sc.table->rolloff + change, 0.0, 1.0)) > assumed + rolloff_hint)
            return true;

    const matrix gains = times(plain(sc.residual),
                               sc.filters(transpose(rows_at(sc.table->atoms, sc.clusters), true)));
    const matrix gram = times(adjoint(gains), gains);
    index alike = 0;
    for (index i = 0; i < count; ++i)
        for (index j = 0; j < i; ++j)
            alike += std::abs(sc.clusters[i].delay - sc.clusters[j].delay) < patch_reach &&
                     std::norm(gram(i, j)) > patch_correlation * gram.re(i)[i] * gram.re(j)[j];
    return alike >= 2 || count >= saturated_share * sc.samples;
}

/// Clusters with another roll-off, which `table` then holds, if their evidence is clearly better.
/// Otherwise a scene with no table.
scene fit_rolloff(const scene& sc, const scene& blank, delay_table& table)
{
    double best = evidence(sc), rolloff = sc.table->rolloff;
    const double enough = best + other_pulse_price;
    scene winner;
    const auto attempt = [&](double other) {
        if (other < 0 || other > 1 || std::abs(other - rolloff) < 1e-6)
            return;
        delay_table trial_table = tabulate(blank.table->pilot, 1, blank.table->scale, other);
        scene trial = blank;
        trial.table = &trial_table;
        scene warm = trial;
        trial = clusters_by_cooling(trial);
        if (winner.table) {
            warm.clusters = winner.clusters, warm.noise = winner.noise;
            warm.renew_whitener();
            keep_better(trial, clusters_from(std::move(warm)));
        }
        if (const double found = evidence(trial); found > best) {
            best = found, rolloff = other, table = std::move(trial_table);
            winner = std::move(trial), winner.table = &table;
        }
    };
    for (const double other : first_rolloffs)
        attempt(other);
    // Halve the step for as long as that still gains something.
    for (double step = 0.125, stale = 0; step > finest_rolloff && stale < (best > enough ? 3 : 1);
         step /= 2) {
        const double centre = rolloff, before = best;
        attempt(centre - step), attempt(centre + step);
        stale = best > before + 1 ? 0 : stale + 1;
    }
    return best > enough ? winner : scene{};
}

} // namespace
} // namespace gr::dam
