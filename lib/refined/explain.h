// SPDX-License-Identifier: GPL-3.0-or-later
// The refined estimator: rays and clusters compete for the data. See docs/theory/refined.md.
#pragma once

#include "echoes.h"
#include "field.h"
#include "starts.h"

namespace gr::dam
{
namespace
{

void converge_rays(scene& sc)
{
    for (int step = 0; step < joint_steps && step_rays(sc) > joint_settled; ++step) {
    }
}

/// Rays take what they can from the clusters, round by round, until the evidence stops rising.
void compete(scene& sc)
{
    double before = -1e300;
    for (int round = 0; round < most_rounds; ++round) {
        const bool added = field(sc).crowded < crowded_is_full && add_rays(sc, false);
        if (sc.rays.empty())
            return;
        if (!added && sc.clusters.empty())
            return;
        step_rays(sc);
        fit_clusters(sc, 0);
        converge_rays(sc);
        prune_rays(sc);
        fit_clusters(sc, 2);
        const double now = evidence(sc);
        if (now < before + (added ? rise_with_new_rays : rise_without))
            return;
        before = now;
    }
}

/// Keeps a changed copy of the scene if, once refitted, it has the better evidence.
bool adopt(scene& sc, scene trial)
{
    converge_rays(trial);
    prune_rays(trial);
    fit_clusters(trial, sc.most_clusters());
    compete(trial);
    const bool better = evidence(trial) > evidence(sc);
    if (better)
        sc = std::move(trial);
    return better;
}

estimate posterior(scene sc, const std::vector<bundle>& bundles)
{
    estimate out;
    add_averaged_rays(sc, bundles, out);
    add_clusters_and_faint(sc, out);
    return out;
}

/// Fits the blank scene `sc`. It may come to point at `other_pulse`.
estimate explain(scene& sc, delay_table& other_pulse)
{
    scene blank = sc;
    const bool few_pilots = sc.samples < few_pilots_share * sc.table->taps,
               few_antennas = sc.antennas < many_antennas;
    sc = first_clusters(blank, few_pilots);
    const bool doubted = sc.uses(refined_stage::rolloff) && pulse_in_doubt(sc);
    scene other = doubted ? fit_rolloff(sc, blank, other_pulse) : scene{};
    if (sc.panel->elements >= antennas_for_rays && sc.uses(refined_stage::rays)) {
        compete(sc);
        if (other.table)
            compete(other);
    }
    // Echoes on one beam look like another pulse until rays have had their turn.
    if (other.table && evidence(other) > evidence(sc) + other_pulse_price)
        sc = std::move(other), blank.table = sc.table;

    const bool dense = field(sc).crowded >= crowded_is_dense;
    if (!sc.rays.empty() && !dense && few_pilots && !few_antennas &&
        sc.uses(refined_stage::rays_first) && may_be_spread(sc))
        adopt(sc, rays_first(blank));
    std::vector<bundle> bundles = weigh_delays(sc);
    for (int attempt = 0; attempt < relocations && !dense && sc.uses(refined_stage::relocate);
         ++attempt) {
        scene trial = sc;
        if (!relocate(trial, bundles) || !adopt(sc, std::move(trial)))
            break;
        bundles = weigh_delays(sc);
    }

    if (sc.uses(refined_stage::shared_delays))
        share_delays(sc, bundles);
    estimate out = posterior(sc, bundles);
    field map(sc);
    if (sc.uses(refined_stage::field) && map.worth_fitting() && !few_antennas &&
        sc.antennas * std::pow(sc.samples, 3) < largest_field)
        map.mix_into(out, evidence(sc));

    if (sc.uses(refined_stage::grid) &&
        (few_antennas || sc.clusters.size() > sc.rays.size() / rays_a_cluster)) {
        scene gridded = clusters_on_grid(blank);
        const double lead = evidence(gridded) - evidence(sc);
        if (lead > -hopeless_grid)
            out.mix(posterior(gridded, {}), 1 / (1 + std::exp(-lead)));
        if (lead > 0)
            sc = std::move(gridded);
    }
    if (sc.uses(refined_stage::echoes) && sc.antennas >= antennas_for_echoes)
        add_echoes(sc, out);
    return out;
}

refined_result solve_refined(const delay_table& table, const cdouble* received,
                             const refined_request& request, cdouble* taps)
{
    const index antennas = request.antennas, samples = table.samples;
    const double unit =
        unit_of(received, antennas * samples, "received holds NaN or infinite values");
    const matrix y = import_rows(received, antennas, samples, 1 / unit);
    const double energy = energy_of(y), gain = unit / table.scale;
    refined_result result;
    result.noise_power = std::max(request.noise_power, 0.0), result.rolloff = table.rolloff;
    std::fill_n(taps, antennas * table.taps, cdouble());
    if (energy == 0)
        return result;

    const panel_shape panel(antennas, request.rows, request.polarisations);
    scene sc = blank_scene(table, panel, y, unit, request);
    delay_table other_pulse;
    const estimate found = explain(sc, other_pulse);
    result.detected = sc.surest() > detected_worth;
    const matrix gains = import_rows(found.gains.data(), found.delays.size(), antennas, gain);
    const matrix pulses = pulses_at(found.delays, table.taps, sc.table->rolloff);
    export_rows(times(transposed(gains), pulses), 1, taps);
    result.delays = found.delays, result.rolloff = sc.table->rolloff;
    result.gains.resize(found.gains.size());
    export_rows(gains, 1, result.gains.data());
    result.error_power = found.error * gain * gain;
    if (!sc.noise_known)
        result.noise_power = sc.noise * unit * unit;
    for (const ray& r : sc.rays) {
        const auto [across, up] = panel.reordered(r.frequency);
        result.paths.push_back({r.delay, std::remainder(across, 2 * pi),
                                panel.elements * r.power() * gain * gain,
                                std::remainder(up, 2 * pi)});
    }
    const double none = std::nan("");
    for (const cluster& c : sc.clusters)
        result.paths.push_back({c.delay, none, antennas * c.variance * gain * gain, none});
    return result;
}

} // namespace
} // namespace gr::dam
