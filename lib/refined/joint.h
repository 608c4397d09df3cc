// SPDX-License-Identifier: GPL-3.0-or-later
// Several UEs at once: clusters over all their windows. Each UE is then refined by itself, with the
// others' clusters as coloured noise; python/dam/estimation/joint_refined.py does that.
#pragma once

#include "starts.h"

namespace gr::dam
{
namespace
{

joint_clusters solve_joint(const delay_table& table, const cdouble* received, index antennas,
                           double noise_power)
{
    const double unit =
        unit_of(received, antennas * table.samples, "received holds NaN or infinite values");
    const matrix y = import_rows(received, antennas, table.samples, 1 / unit);
    joint_clusters found;
    found.noise_power = std::max(noise_power, 0.0);
    if (energy_of(y) == 0)
        return found;

    refined_request request;
    request.noise_power = noise_power;
    const panel_shape any_array(antennas, 1, 1);
    const scene sc = clusters_by_cooling(blank_scene(table, any_array, y, unit, request));
    const double gain = unit / table.scale;
    for (const cluster& c : sc.clusters) {
        const index user = user_at(table, c.delay);
        found.users.push_back(user);
        found.delays.push_back(c.delay - user * user_stride(table));
        found.variances.push_back(c.variance * gain * gain);
    }
    found.noise_power = sc.noise * unit * unit;
    return found;
}

} // namespace
} // namespace gr::dam
