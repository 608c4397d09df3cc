// SPDX-License-Identifier: GPL-3.0-or-later
// The refined estimator: rays and clusters compete for the data. docs/refined.md has the method.
#pragma once

#include "field.h"
#include "starts.h"

namespace gr::dam
{
namespace
{

void converge_rays(scene& sc)
{
    for (int step = 0; step < 3 && step_rays(sc) > 4; ++step) {
    }
}

/// Rays take what they can from the clusters, round by round, until the evidence stops rising.
void compete(scene& sc)
{
    double before = -1e300;
    for (int round = 0; round < 12; ++round) {
        // Past this, more rays cost more time than they are worth: the field describes them better.
        const bool added = field(sc).crowded < 36 && add_rays(sc, false);
        if (sc.rays.empty())
            return;
        if (!added && round > 0 && sc.clusters.empty())
            return;
        step_rays(sc);
        fit_clusters(sc, 0);
        converge_rays(sc);
        prune_rays(sc);
        fit_clusters(sc, 2);
        const double now = evidence(sc);
        if (now < before + (added ? 0.5 : 3))
            return;
        before = now;
    }
}

/// Keeps a changed copy of the scene if, once refitted, it has the better evidence.
bool adopt(scene& sc, scene trial)
{
    converge_rays(trial);
    prune_rays(trial);
    fit_clusters(trial, 2 * sc.table->taps);
    compete(trial);
    const bool better = evidence(trial) > evidence(sc);
    if (better)
        sc = std::move(trial);
    return better;
}

estimate posterior(scene sc, const std::vector<bundle>& bundles)
{
    estimate out{matrix(sc.antennas, sc.table->taps)};
    add_hedged_rays(sc, bundles, out);
    add_clusters_and_faint(sc, out);
    return out;
}

void mix(estimate& out, const estimate& other, double weight)
{
    for (index m = 0; m < out.taps.rows; ++m) {
        scale_row(out.taps, m, 1 - weight);
        add_row(out.taps, m, weight, other.taps, m);
    }
    out.error += weight * (other.error - out.error);
}

/// Fits the blank scene `sc`. It may come to point at `other_pulse`.
estimate explain(scene& sc, delay_table& other_pulse)
{
    scene blank = sc;
    const bool few_pilots = sc.samples < 0.45 * sc.table->taps, few_antennas = sc.antennas < 16;
    sc = first_clusters(blank, few_pilots);
    if (pulse_in_doubt(sc)) {
        fit_rolloff(sc, blank, other_pulse);
        blank.table = sc.table;
    }
    if (sc.antennas >= 3)
        compete(sc);

    // With few pilots, a wrong first choice can spread one path over several wrong delays.
    const bool dense = field(sc).crowded >= 10;
    if (!sc.rays.empty() && !dense && few_pilots)
        adopt(sc, rays_first(blank));
    std::vector<bundle> bundles = weigh_delays(sc);
    for (int attempt = 0; attempt < 2 && !dense; ++attempt) {
        scene trial = sc;
        if (!relocate(trial, bundles) || !adopt(sc, std::move(trial)))
            break;
        bundles = weigh_delays(sc);
    }

    estimate out = posterior(sc, bundles);
    field map(sc);
    if (map.crowded >= 5 && !few_antennas && sc.antennas * std::pow(sc.samples, 3) < 5e9) {
        index absorbed = 0;
        const estimate diffuse = map.solve(absorbed);
        // The two make different errors, so a mixture beats either.
        mix(out, diffuse, 0.75 * absorbed / (absorbed + 4));
    }

    if (few_antennas || sc.clusters.size() > sc.rays.size() / 3) {
        scene gridded = clusters_on_grid(blank);
        const double lead = evidence(gridded) - evidence(sc);
        if (lead > -10)
            mix(out, posterior(gridded, {}), 1 / (1 + std::exp(-lead)));
        if (lead > 0)
            sc = std::move(gridded);
    }
    return out;
}

refined_result solve_refined(const delay_table& table, const cdouble* received, index antennas,
                             double noise_power, double spare_energy, double spare_count,
                             cdouble* taps)
{
    const index samples = table.samples;
    const double unit =
        unit_of(received, antennas * samples, "received holds NaN or infinite values");
    const matrix y = import_rows(received, antennas, samples, 1 / unit);
    const double energy = energy_of(y), gain = unit / table.scale;
    refined_result result;
    result.noise_power = std::max(noise_power, 0.0);
    std::fill_n(taps, antennas * table.taps, cdouble());
    if (energy == 0)
        return result;

    scene sc{};
    sc.table = &table, sc.received = &y, sc.antennas = antennas, sc.samples = samples;
    sc.noise_known = noise_power >= 0;
    if (!sc.noise_known)
        sc.spare_energy = spare_energy / unit / unit, sc.spare_count = spare_count;
    // Below this, taking a cluster out of the whitener would lose every digit.
    sc.least_noise = 1e-7 * energy / antennas;
    sc.noise = sc.noise_known ? noise_power / unit / unit
                              : (energy + sc.spare_energy) / (antennas * samples + spare_count);
    sc.noise = std::clamp(sc.noise, sc.least_noise, 1e30);
    sc.residual = y;
    sc.renew_whitener();

    delay_table other_pulse;
    const estimate found = explain(sc, other_pulse);
    result.detected = sc.surest() > 10;
    export_rows(found.taps, gain, taps);
    result.error_power = found.error * gain * gain;
    if (!sc.noise_known)
        result.noise_power = sc.noise * unit * unit;
    for (const ray& r : sc.rays)
        result.paths.push_back(
            {r.delay, std::remainder(r.frequency, 2 * pi), antennas * std::norm(r.gain * gain)});
    for (const cluster& c : sc.clusters)
        result.paths.push_back({c.delay, std::nan(""), antennas * c.variance * gain * gain});
    return result;
}

} // namespace
} // namespace gr::dam
