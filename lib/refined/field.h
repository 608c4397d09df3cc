// SPDX-License-Identifier: GPL-3.0-or-later
// Dense channels. Where rays crowd too closely to be told apart, they are better described by a
// power map over DFT beams and delays, smooth across beams. Each beam then has its own Wiener
// filter.
#pragma once

#include "posterior.h"

namespace gr::dam
{
namespace
{

class field
{
public:
    /// How many of the rays have neighbours of comparable strength.
    index crowded = 0;

    explicit field(const scene& sc)
        : d_sc(sc), d_panel(*sc.panel), d_rays(sc.rays), d_share(sc.rays.size())
    {
        for (index r = 0; r < index(d_rays.size()); ++r) {
            double around = 0;
            for (const ray& other : d_rays)
                if (&other != &d_rays[r] && neighbours(other, d_rays[r]))
                    around += other.power();
            d_share[r] = std::min(around, d_rays[r].power());
            if (d_share[r] > crowd_share * d_rays[r].power())
                ++crowded;
        }
    }

    /// In a dense channel the finds go on down to the noise. A few strong rays that happen to lie
    /// close together are no field.
    bool worth_fitting() const
    {
        const index weak = d_sc.clusters.size() +
                           std::count_if(d_rays.begin(), d_rays.end(),
                                         [&](const ray& r) { return d_sc.ray_snr(r) < weak_ray; });
        return crowded >= crowded_is_dense ||
               (crowded >= crowded_for_field && weak >= weak_for_field);
    }

    /// Fits the map, and mixes its estimate into `out`. Rays that still stand out from it stay
    /// rays. `evidence` is the scene's, which the map's has to approach.
    void mix_into(estimate& out, double evidence)
    {
        const index elements = d_panel.elements;
        d_dft = matrix(elements, elements);
        for (index b = 0; b < elements; ++b) {
            const spatial_frequency beam = d_panel.frequency_of(b, d_panel.length);
            d_panel.steer({-beam[0], -beam[1]}, d_dft, b);
            scale_row(d_dft, b, 1 / std::sqrt(elements));
        }
        for (index p = 0; p < d_panel.polarisations; ++p)
            d_beams[p] = times_polarisation(plain(d_dft), *d_sc.received, p);
        seed_map();
        d_pulses = pulses_at(delays_of(d_delays), d_sc.table->taps, d_sc.table->rolloff);
        estimate diffuse;
        matrix gains;
        double weight = 0;
        for (int left = field_passes - 1; left >= 0; --left) {
            gains = update(left ? nullptr : &diffuse.error);
            // Rays that are few and strong explain the data far better than any map.
            const double absorbed = d_sc.rays.size() - d_rays.size(),
                         lag = std::max(evidence - d_evidence, 0.0) / std::max(absorbed, 1.0);
            if (lag > hopeless_field)
                return;
            weight =
                field_weight * absorbed / (absorbed + half_absorbed) * std::exp(-lag / field_lag);
        }
        matrix vectors(d_delays.size(), d_sc.antennas);
        for (index p = 0; p < d_panel.polarisations; ++p) {
            const matrix at_elements = times_polarisation(adjoint(d_dft), gains, p);
            for (index j = 0; j < vectors.rows; ++j)
                for (index m = 0; m < elements; ++m)
                    vectors.set(j, p * elements + m, at_elements(m, j));
        }
        diffuse.add(d_delays, vectors);
        diffuse.add(d_rays, waves_of(d_panel, d_rays));
        // The two make different errors, so a mixture beats either.
        out.mix(diffuse, weight);
    }

private:
    const scene& d_sc;
    const panel_shape& d_panel;
    std::vector<ray> d_rays;
    std::vector<double> d_share; ///< of each ray's power, the part that its neighbours vouch for
    std::vector<cluster> d_delays;
    std::vector<std::vector<double>> d_map; ///< [delay][beam], the same for each polarisation
    double d_evidence = 0;                  ///< of the map and its rays, at the last update
    matrix d_dft, d_pulses;
    std::array<matrix, most_polarisations> d_beams; ///< (beams, N): the samples in each beam

    bool neighbours(const ray& a, const ray& b) const
    {
        if (std::abs(a.delay - b.delay) >= 1)
            return false;
        double squared_beams = 0;
        for (index axis = 0; axis < d_panel.axes; ++axis) {
            const double apart = std::remainder(a.frequency[axis] - b.frequency[axis], 2 * pi);
            squared_beams += std::pow(apart * d_panel.length[axis] / (2 * pi), 2);
        }
        return squared_beams <
               (d_panel.axes == 1 ? crowd_beams * crowd_beams : 2 * crowd_beams / pi);
    }

    /// Circular smoothing along each axis with a two-sided exponential.
    std::vector<double> smooth(std::vector<double> values) const
    {
        // Over as many beams in all, whether there is one axis or two.
        const double width = std::pow(smoothed_beams, 1.0 / d_panel.axes),
                     keep = (width - 1) / (width + 1);
        for (index axis = 0; axis < d_panel.axes; ++axis) {
            const index size = d_panel.length[axis], stride = axis ? d_panel.length[0] : 1;
            std::vector<double> result(values.size());
            for (index line = 0; line < d_panel.length[1 - axis]; ++line) {
                const index first = axis ? line : line * size, last = first + (size - 1) * stride;
                // The first lap only carries the sums round the circle.
                double forward = 0, backward = 0;
                for (const double weight : {0.0, 1 / width}) {
                    for (index up = first, down = last; up <= last; up += stride, down -= stride) {
                        forward = keep * forward + values[up],
                        backward = keep * backward + values[down];
                        result[up] += weight * forward,
                            result[down] += weight * (backward - values[down]);
                    }
                }
            }
            values = std::move(result);
        }
        return values;
    }

    /// (rays, beams): each ray's unit plane wave in the DFT beams.
    matrix ray_beams() const
    {
        return times(plain(unit_waves(d_panel, d_rays)), transpose(d_dft, false));
    }

    void seed_map()
    {
        const index elements = d_panel.elements;
        d_delays = d_sc.clusters;
        for (const cluster& c : d_delays)
            d_map.emplace_back(elements, c.variance);
        const matrix beams = ray_beams();
        offsets order(d_rays.size());
        std::iota(order.begin(), order.end(), 0);
        std::sort(order.begin(), order.end(),
                  [&](index a, index b) { return d_share[a] > d_share[b]; });
        for (const index r : order) {
            if (d_share[r] == 0)
                break;
            // A ray joins a delay of the map from which the noise cannot tell it.
            const double reach = std::min(
                delay_uncertainty * std::sqrt(d_rays[r].variance / d_share[r]), widest_bundle);
            index j = 0;
            while (j < index(d_delays.size()) &&
                   std::abs(d_delays[j].delay - d_rays[r].delay) > reach)
                ++j;
            if (j == index(d_delays.size()))
                d_delays.push_back({d_rays[r].delay, 0}), d_map.emplace_back(elements, 0.0);
            for (index b = 0; b < elements; ++b)
                d_map[j][b] += d_share[r] / d_panel.polarisations * std::norm(beams(r, b));
        }
        for (std::vector<double>& row : d_map) {
            row = smooth(row);
            const double floor = field_floor * sum_of(row) / elements;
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

    /// Fits the rays against the map, then the map to what is left. Returns its (polarisations *
    /// beams, delays) gains.
    matrix update(double* error)
    {
        const index elements = d_panel.elements, polarisations = d_panel.polarisations,
                    samples = d_sc.samples, delays = d_delays.size(), count = d_rays.size(),
                    width = count + polarisations;
        const matrix atoms = rows_at(d_sc.table->atoms, d_delays),
                     atom_columns = transpose(atoms, true);
        const matrix ray_atoms = rows_at(d_sc.table->atoms, d_rays), beams = ray_beams();

        d_evidence = d_sc.spare_log_likelihood();

        // For each beam, whitened columns: the map's atoms, and the rays followed by the data.
        std::vector<matrix> seen_atoms, seen_rays;
        matrix gram(width, width), columns(samples, width);
        for (index b = 0; b < elements; ++b) {
            matrix weighted = atoms;
            for (index j = 0; j < delays; ++j)
                scale_row(weighted, j, std::sqrt(d_map[j][b]));
            const matrix factor = covariance_root(weighted, d_sc.noise),
                         root = inverse_root(factor);
            d_evidence -= polarisations * log_det_of(factor);
            for (index n = 0; n < samples; ++n) {
                for (index r = 0; r < count; ++r)
                    columns.set(n, r, std::conj(beams(r, b) * ray_atoms(r, n)));
                for (index p = 0; p < polarisations; ++p)
                    columns.set(n, count + p, std::conj(d_beams[p](b, n)));
            }
            seen_atoms.push_back(times(plain(root), atom_columns));
            seen_rays.push_back(times(plain(root), columns));
            accumulate(gram, 1, adjoint(seen_rays[b]), seen_rays[b], 0, width);
        }

        matrix system(count, count), right(1, count);
        for (index r = 0; r < count; ++r) {
            for (index c = r; c < count; ++c)
                system.set(r, c, gram(r, c));
            system.re(r)[r] += gain_prior(d_sc, d_rays[r]);
        }
        cholesky(system, 1e-30);
        for (index p = 0; p < polarisations; ++p) {
            for (index r = 0; r < count; ++r)
                right.set(0, r, gram(count + p, r));
            solve_row(system, right);
            for (index r = 0; r < count; ++r)
                d_rays[r].gain[p] = right(0, r);
        }
        drop_weak(d_rays, system, ray_over_field + further_unknowns_price(d_sc));
        matrix mix(polarisations, width);
        for (index p = 0; p < polarisations; ++p) {
            mix.set(p, count + p, 1);
            for (index r = 0; r < count; ++r)
                mix.set(p, r, -d_rays[r].gain[p]);
        }
        for (index r = 0; error && r < count; ++r)
            *error += ray_error(d_sc, d_rays[r]);
        erase_dropped(d_rays);
        d_evidence -= rays_cost(d_sc, d_rays);

        matrix gains(polarisations * elements, delays), rest(polarisations, samples);
        std::vector<std::vector<double>> power(delays, std::vector<double>(elements)),
            known = power;
        for (index b = 0; b < elements; ++b) {
            for (index p = 0; p < polarisations; ++p)
                for (index n = 0; n < samples; ++n)
                    rest.set(p, n, dot(mix, p, seen_rays[b], n));
            d_evidence -= energy_of(rest);
            const matrix match = times(plain(rest), seen_atoms[b]);
            const std::vector<double> s = column_dots(seen_atoms[b], seen_atoms[b]);
            for (index j = 0; j < delays; ++j) {
                for (index p = 0; p < polarisations; ++p) {
                    const cdouble gain = d_map[j][b] * match(p, j);
                    gains.set(p * elements + b, j, gain);
                    power[j][b] += std::norm(gain) / polarisations;
                }
                known[j][b] = d_map[j][b] * s[j];
            }
            if (error)
                *error += polarisations * beam_error(b, seen_atoms[b]);
        }
        // MacKay's update, pooled over neighbouring beams.
        for (index j = 0; j < delays; ++j) {
            const std::vector<double> above = smooth(power[j]), below = smooth(known[j]);
            for (index b = 0; b < elements; ++b)
                d_map[j][b] = above[b] / std::max(below[b], 1e-100);
        }
        return gains;
    }
};

} // namespace
} // namespace gr::dam
