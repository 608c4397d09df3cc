// SPDX-License-Identifier: GPL-3.0-or-later
// Echoes on a strong beam. The precoder sends along that beam, so an error there leaks M times
// more than one of the same size in a random direction. A known beam also leaves only the delay to
// search, so echoes far too weak to be rays or clusters can be told from noise.
#pragma once

#include "posterior.h"

namespace gr::dam
{
namespace
{

/// Where a beam's echoes are expected, at each searched delay: near its paths, and a little
/// anywhere.
std::vector<double> echo_profile(const scene& sc, const estimate& found, const matrix& along)
{
    std::vector<double> profile(sc.table->search.cols);
    const double all = energy_of(along), fall = std::exp(-0.5 / echo_reach);
    std::vector<double> placed(profile.size());
    for (index p = 0; p < along.cols; ++p)
        placed[std::lround((found.delays[p] + margin) * 2)] += std::norm(along(0, p)) / all;
    double forward = 0, backward = 0;
    for (index g = 0, h = profile.size() - 1; h >= 0; ++g, --h) {
        forward = forward * fall + placed[g], backward *= fall;
        profile[g] += forward + echo_floor, profile[h] += backward;
        backward += placed[h];
    }
    for (index g = 0; g < index(profile.size()); ++g)
        profile[g] *= sc.searchable(g);
    const double sum = sum_of(profile);
    for (double& share : profile)
        share /= sum;
    return profile;
}

/// The posterior mean of the echoes' gains, as a row, given the beam's residual `heard`. It is
/// empty if that looks like noise.
matrix echo_gains(const scene& sc, const std::vector<double>& profile, const matrix& heard)
{
    const matrix& search = sc.table->search;
    const matrix match = times(plain(heard), search);
    double score = 0;
    for (index g = 0; g < search.cols; ++g)
        score += profile[g] * std::norm(match(0, g));
    if (score < sc.noise * sc.table->typical_energy)
        return {};
    matrix weighted = transpose(search, true);
    for (index g = 0; g < weighted.rows; ++g)
        scale_row(weighted, g, profile[g]);
    const matrix shape = times(plain(search), weighted, sc.table->real);

    // Each level of echo power is weighed by its evidence, against none at all.
    double top = -sc.samples * std::log(sc.noise) - energy_of(heard) / sc.noise, sum = 1;
    matrix mean(1, sc.samples);
    for (const double level : echo_levels) {
        const double variance = level * sc.noise / sc.table->typical_energy;
        matrix covariance = shape, whitened = heard;
        for (index n = 0; n < sc.samples; ++n)
            scale_row(covariance, n, variance), covariance.re(n)[n] += sc.noise;
        cholesky(covariance, sc.noise / 2);
        solve_row(covariance, whitened);
        const double height = -log_det_of(covariance) - dot(whitened, 0, heard, 0).real() -
                              std::log(std::size(echo_levels));
        const double kept = std::exp(std::min(top - height, 0.0)),
                     weight = std::exp(std::min(height - top, 0.0));
        scale_row(mean, 0, kept), add_row(mean, 0, weight * variance, whitened, 0);
        sum = sum * kept + weight, top = std::max(top, height);
    }
    matrix gains = times(plain(mean), search);
    for (index g = 0; g < search.cols; ++g)
        gains.set(0, g, gains(0, g) * (profile[g] / sum));
    return gains;
}

void add_echoes(const scene& sc, estimate& out)
{
    const index count = out.delays.size(), places = sc.table->search.cols;
    if (!count)
        return;
    matrix rest = import_rows(out.gains.data(), count, sc.antennas, 1), atoms(count, sc.samples),
           left = *sc.received;
    matrix beams(most_echo_beams, sc.antennas), echoes(most_echo_beams, places);
    for (index p = 0; p < count; ++p)
        interpolate(sc.table->atoms, out.delays[p], atoms, p);
    accumulate(left, -1, transposed(rest), atoms, 0, sc.antennas);
    const double least = std::max(strong_beam * energy_of(rest),
                                  known_beam * sc.antennas * sc.noise / sc.table->typical_energy);
    for (index b = 0; b < most_echo_beams; ++b) {
        index strongest = 0;
        double size = 0;
        for (index p = 0; p < count; ++p)
            if (const double own = dot(rest, p, rest, p).real(); own > size)
                strongest = p, size = own;
        if (!(size > least))
            break;
        matrix beam(1, sc.antennas), along(1, count);
        add_row(beam, 0, 1 / std::sqrt(size), rest, strongest);
        for (index p = 0; p < count; ++p) {
            along.set(0, p, dot(rest, p, beam, 0));
            add_row(rest, p, -along(0, p), beam, 0);
        }
        const matrix gains =
            echo_gains(sc, echo_profile(sc, out, along), times(conjugated(beam), left));
        if (gains.rows)
            add_row(beams, b, 1, beam, 0), add_row(echoes, b, 1, gains, 0);
    }
    // The beams are orthonormal, so an echo's energy is that of its gains along them.
    const std::vector<double> energies = column_dots(echoes, echoes);
    std::vector<cluster> listed;
    matrix listed_gains(places, most_echo_beams);
    for (index g = 0; g < places; ++g) {
        if (energies[g] * sc.table->typical_energy > least_echo * sc.noise) {
            for (index b = 0; b < most_echo_beams; ++b)
                listed_gains.set(listed.size(), b, echoes(b, g));
            listed.push_back({sc.search_delay(g), 0});
        }
    }
    factor in_use = plain(listed_gains);
    in_use.rows = listed.size();
    out.add(listed, times(in_use, beams));
}

} // namespace
} // namespace gr::dam
