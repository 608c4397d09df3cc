// SPDX-License-Identifier: GPL-3.0-or-later
// Dense channels. Where rays crowd too closely to be told apart, they are better described by a
// power map over DFT beams and delays, smooth across beams. Each beam then has its own Wiener
// filter.
#pragma once

#include "hedge.h"

namespace gr::dam
{
namespace
{

class field
{
public:
    /// How many of the rays have neighbours of comparable strength.
    index crowded = 0;

    explicit field(const scene& sc) : d_sc(sc), d_rays(sc.rays), d_share(sc.rays.size())
    {
        for (index r = 0; r < index(d_rays.size()); ++r) {
            double around = 0;
            for (const ray& other : d_rays) {
                const double beams = std::remainder(other.frequency - d_rays[r].frequency, 2 * pi) *
                                     sc.antennas / (2 * pi);
                if (&other != &d_rays[r] && std::abs(beams) < crowd_beams &&
                    std::abs(other.delay - d_rays[r].delay) < 1)
                    around += std::norm(other.gain);
            }
            d_share[r] = std::min(around, std::norm(d_rays[r].gain));
            crowded += d_share[r] > crowd_share * std::norm(d_rays[r].gain);
        }
    }

    /// Fits the map. Rays that still stand out from it stay rays; `absorbed` counts the others.
    estimate solve(index& absorbed)
    {
        const index antennas = d_sc.antennas;
        d_dft = matrix(antennas, antennas);
        for (index b = 0; b < antennas; ++b) {
            steer(-2 * pi * b / antennas, d_dft, b);
            scale_row(d_dft, b, 1 / std::sqrt(antennas));
        }
        d_beams = times(plain(d_dft), *d_sc.received);
        seed_map();
        d_pulses = rows_at(d_sc.table->pulses, d_delays);
        estimate out;
        matrix gains;
        for (int left = field_passes - 1; left >= 0; --left)
            gains = update(left ? nullptr : &out.error);
        out.add(d_delays, transpose(times(adjoint(d_dft), gains), false));
        out.add(d_rays, waves_of(d_rays, antennas));
        absorbed = d_sc.rays.size() - d_rays.size();
        return out;
    }

private:
    const scene& d_sc;
    std::vector<ray> d_rays;
    std::vector<double> d_share; ///< of each ray's power, the part that its neighbours vouch for
    std::vector<cluster> d_delays;
    std::vector<std::vector<double>> d_map; ///< [delay][beam]
    matrix d_dft, d_beams, d_pulses;

    /// Circular smoothing with a two-sided exponential.
    static std::vector<double> smooth(const std::vector<double>& values)
    {
        const index size = values.size();
        const double keep = beam_memory;
        std::vector<double> result(size);
        double forward = 0, backward = 0;
        for (index i = 0; i < 2 * size; ++i) {
            const index up = i % size, down = size - 1 - up;
            forward = keep * forward + values[up], backward = keep * backward + values[down];
            if (i >= size)
                result[up] += forward, result[down] += backward - values[down];
        }
        for (double& value : result)
            value *= (1 - keep) / (1 + keep);
        return result;
    }

    /// (rays, beams): each ray's unit plane wave in the DFT beams.
    matrix ray_beams() const
    {
        matrix waves(d_rays.size(), d_sc.antennas);
        for (index r = 0; r < waves.rows; ++r)
            steer(d_rays[r].frequency, waves, r);
        return times(plain(waves), transpose(d_dft, false));
    }

    void seed_map()
    {
        const index antennas = d_sc.antennas;
        d_delays = d_sc.clusters;
        for (const cluster& c : d_delays)
            d_map.emplace_back(antennas, c.variance);
        const matrix beams = ray_beams();
        offsets order(d_rays.size());
        std::iota(order.begin(), order.end(), 0);
        std::sort(order.begin(), order.end(),
                  [&](index a, index b) { return d_share[a] > d_share[b]; });
        for (const index r : order) {
            if (d_share[r] == 0)
                break;
            // A ray joins a delay of the map from which the noise cannot tell it.
            const double reach =
                std::min(delay_doubt * std::sqrt(d_rays[r].variance / d_share[r]), widest_bundle);
            index j = 0;
            while (j < index(d_delays.size()) &&
                   std::abs(d_delays[j].delay - d_rays[r].delay) > reach)
                ++j;
            if (j == index(d_delays.size()))
                d_delays.push_back({d_rays[r].delay, 0}), d_map.emplace_back(antennas, 0.0);
            for (index b = 0; b < antennas; ++b)
                d_map[j][b] += d_share[r] * std::norm(beams(r, b));
        }
        for (std::vector<double>& row : d_map) {
            row = smooth(row);
            const double floor = field_floor * sum_of(row) / antennas;
            for (double& value : row)
                value += floor;
        }
    }

    /// A beam's prior energy less what its samples explain.
    double beam_error(index b, const matrix& seen_atoms) const
    {
        matrix pulses = d_pulses;
        double prior = 0;
        for (index j = 0; j < pulses.rows; ++j) {
            prior += d_map[j][b] * dot(pulses, j, pulses, j).real();
            scale_row(pulses, j, d_map[j][b]);
        }
        return std::max(prior - energy_of(times(plain(seen_atoms), pulses)), 0.0);
    }

    /// Fits the rays against the map, then the map to what is left. Returns its (beams, delays)
    /// gains.
    matrix update(double* error)
    {
        const index antennas = d_sc.antennas, samples = d_sc.samples, delays = d_delays.size(),
                    count = d_rays.size();
        const matrix atoms = rows_at(d_sc.table->atoms, d_delays),
                     atom_columns = transpose(atoms, true);
        const matrix ray_atoms = rows_at(d_sc.table->atoms, d_rays), beams = ray_beams();

        // For each beam, whitened columns: the map's atoms, and the rays followed by the data.
        std::vector<matrix> seen_atoms, seen_rays;
        matrix gram(count + 1, count + 1), columns(samples, count + 1);
        for (index b = 0; b < antennas; ++b) {
            matrix weighted = atoms;
            for (index j = 0; j < delays; ++j)
                scale_row(weighted, j, std::sqrt(d_map[j][b]));
            const matrix root = inverse_root(covariance_root(weighted, d_sc.noise));
            for (index n = 0; n < samples; ++n) {
                for (index r = 0; r < count; ++r)
                    columns.set(n, r, std::conj(beams(r, b) * ray_atoms(r, n)));
                columns.set(n, count, std::conj(d_beams(b, n)));
            }
            seen_atoms.push_back(times(plain(root), atom_columns));
            seen_rays.push_back(times(plain(root), columns));
            accumulate(gram, 1, adjoint(seen_rays[b]), seen_rays[b], 0, count + 1);
        }

        matrix system(count, count), right(1, count);
        for (index r = 0; r < count; ++r) {
            for (index c = r; c < count; ++c)
                system.set(r, c, gram(r, c));
            system.re(r)[r] += 1 / (std::norm(d_rays[r].gain) + d_rays[r].variance);
            right.set(0, r, gram(count, r));
        }
        cholesky(system, 1e-30);
        solve_row(system, right);
        for (index r = 0; r < count; ++r)
            d_rays[r].gain = right(0, r);
        drop_weak(d_rays, system, ray_over_field);
        matrix mix(1, count + 1);
        mix.set(0, count, 1);
        for (index r = 0; r < count; ++r) {
            mix.set(0, r, -d_rays[r].gain);
            if (error)
                *error += ray_error(d_sc, d_rays[r]);
        }
        erase_dropped(d_rays);

        matrix gains(antennas, delays), rest(1, samples);
        std::vector<std::vector<double>> power(delays, std::vector<double>(antennas)),
            known = power;
        for (index b = 0; b < antennas; ++b) {
            for (index n = 0; n < samples; ++n)
                rest.set(0, n, dot(mix, 0, seen_rays[b], n));
            const matrix match = times(plain(rest), seen_atoms[b]);
            const std::vector<double> s = column_dots(seen_atoms[b], seen_atoms[b]);
            for (index j = 0; j < delays; ++j) {
                gains.set(b, j, d_map[j][b] * match(0, j));
                power[j][b] = std::norm(gains(b, j)), known[j][b] = d_map[j][b] * s[j];
            }
            if (error)
                *error += beam_error(b, seen_atoms[b]);
        }
        // MacKay's update, pooled over neighbouring beams.
        for (index j = 0; j < delays; ++j) {
            const std::vector<double> above = smooth(power[j]), below = smooth(known[j]);
            for (index b = 0; b < antennas; ++b)
                d_map[j][b] = above[b] / std::max(below[b], 1e-100);
        }
        return gains;
    }
};

} // namespace
} // namespace gr::dam
