// SPDX-License-Identifier: GPL-3.0-or-later
// What the stages of the refined estimator share.
//
// With phi(t) the pilot as heard through a path of delay t, antenna m receives the row
//     y_m = sum_rays gain_p a_m(frequency) phi(delay) + sum_clusters g_m phi(delay) + noise,
// where p is its polarisation, a is a plane wave, and each cluster's g_m are independent Gaussians.
// Clusters and noise together are coloured noise of covariance C, against which the rays are
// fitted.
#pragma once

#include "gains.h"

namespace gr::dam
{
namespace
{

struct ray {
    spatial_frequency frequency;
    double delay;
    polarised_gain gain = {};
    double variance = 0; ///< of each gain

    /// At one element, over its polarisations.
    double power() const { return inner(gain, gain).real(); }
};

struct cluster {
    double delay, variance;
    double worth = 0; ///< what it adds to the log-likelihood
    double rho = 1;   ///< its whitened energy over that of noise
};

/// (rays, elements): each ray's plane wave.
matrix unit_waves(const panel_shape& panel, const std::vector<ray>& rays)
{
    matrix waves(rays.size(), panel.elements);
    for (index r = 0; r < waves.rows; ++r)
        panel.steer(rays[r].frequency, waves, r);
    return waves;
}

/// (rays, antennas): each ray's plane wave times its gains.
matrix waves_of(const panel_shape& panel, const std::vector<ray>& rays)
{
    const index elements = panel.elements;
    matrix waves(rays.size(), panel.polarisations * elements), unit(1, elements);
    for (index r = 0; r < waves.rows; ++r) {
        panel.steer(rays[r].frequency, unit, 0);
        for (index p = 0; p < panel.polarisations; ++p) {
            const cdouble gain = rays[r].gain[p];
#pragma omp simd
            for (index m = 0; m < elements; ++m)
                waves.set(r, p * elements + m, gain * unit(0, m));
        }
    }
    return waves;
}

/// `left` times one polarisation's rows of the (antennas, any) matrix `a`.
matrix times_polarisation(const factor& left, const matrix& a, index polarisation)
{
    if (left.depth == a.rows)
        return times(left, a, false);
    matrix part(left.depth, a.cols);
    std::copy_n(a.re(polarisation * left.depth), part.values.size(), part.values.data());
    return times(left, part, false);
}

/// The real part of sum_r a[r, c] conj(b[r, c]), for each column c.
std::vector<double> column_dots(const matrix& a, const matrix& b)
{
    std::vector<double> sums(a.half);
    for (index c = 0; c < a.cols; c += lanes<double>) {
        vdouble re = {}, im = {};
        for (index r = 0; r < a.rows; ++r)
            re += load(a.re(r) + c) * load(b.re(r) + c),
                im += load(a.im(r) + c) * load(b.im(r) + c);
        store(&sums[c], re + im);
    }
    return sums;
}

inline double sum_of(const std::vector<double>& values)
{
    return std::accumulate(values.begin(), values.end(), 0.0);
}

/// The Cholesky factor of atoms^H atoms + noise I.
matrix covariance_root(const matrix& atoms, double noise)
{
    matrix covariance(atoms.cols, atoms.cols);
    if (atoms.rows)
        accumulate(covariance, 1, adjoint(atoms), atoms, 0, atoms.cols);
    for (index n = 0; n < atoms.cols; ++n)
        covariance.re(n)[n] += noise;
    cholesky(covariance, noise / 2);
    return covariance;
}

inline double log_det_of(const matrix& factor)
{
    double sum = 0;
    for (index n = 0; n < factor.rows; ++n)
        sum += 2 * std::log(factor.re(n)[n]);
    return sum;
}

struct scene {
    const delay_table* table = nullptr;
    const panel_shape* panel = nullptr;
    const matrix* received = nullptr; ///< (M, N)
    index antennas = 0, samples = 0;
    double noise = 0, least_noise = 0;
    bool noise_known = false;
    bool on_grid = false; ///< clusters stay on whole taps
    double spare_energy = 0, spare_count = 0;
    unsigned stages = refined_stage::all;

    std::vector<ray> rays;
    std::vector<cluster> clusters;
    matrix residual; ///< received minus the rays
    matrix scatter;  ///< residual^H residual
    matrix whitener; ///< C^-1
    double log_det = 0;

    bool uses(unsigned stage) const { return stages & stage; }

    /// One for each searched delay.
    index most_clusters() const { return 2 * table->pilot.rows; }

    double bounded(double delay) const
    {
        const double first = user_at(*table, delay) * user_stride(*table);
        return std::clamp(delay, first - window_overhang,
                          first + table->taps - 1 + window_overhang);
    }

    /// The delay behind a column of the table's search matrix.
    static double search_delay(index column)
    {
        return double(column * search_step) / oversampling - margin;
    }

    bool searchable(index column) const
    {
        const double delay = search_delay(column);
        return bounded(delay) == delay && (!on_grid || delay == std::floor(delay));
    }

    /// A ray's energy in all the samples, over the noise power.
    double ray_snr(const ray& r) const
    {
        return r.power() * panel->elements * table->typical_energy / noise;
    }

    /// What the most certain ray or cluster is worth; noise alone seldom reaches 10.
    double surest() const
    {
        double worth = 0;
        const double usual =
            std::log(panel->elements) +
            std::max(further_gains_price(panel->polarisations) - further_gains_price(2), 0.0);
        for (const ray& r : rays)
            worth = std::max(worth, r.power() / r.variance - usual);
        for (const cluster& c : clusters)
            worth = std::max(worth, c.worth);
        return worth;
    }

    void subtract_rays()
    {
        residual = *received;
        if (!rays.empty())
            accumulate(residual, -1, transposed(waves_of(*panel, rays)),
                       rows_at(table->atoms, rays), 0, antennas);
    }

    /// Real atoms meet only its real part, which is that of the two real halves, stacked.
    void renew_scatter()
    {
        if (!table->real) {
            scatter = times(adjoint(residual), residual);
            return;
        }
        matrix halves(2 * antennas, samples);
        for (index m = 0; m < antennas; ++m) {
            std::copy_n(residual.re(m), samples, halves.re(2 * m));
            std::copy_n(residual.im(m), samples, halves.re(2 * m + 1));
        }
        scatter = times(transposed(halves), halves, true);
    }

    void renew_white()
    {
        whitener = matrix(samples, samples);
        for (index n = 0; n < samples; ++n)
            whitener.re(n)[n] = 1 / noise;
    }

    matrix over_noise(matrix a) const
    {
        for (index r = 0; r < a.rows; ++r)
            scale_row(a, r, 1 / noise);
        return a;
    }

    void renew_whitener()
    {
        if (clusters.empty()) {
            renew_white();
            log_det = samples * std::log(noise);
            return;
        }
        matrix atoms = rows_at(table->atoms, clusters);
        for (index p = 0; p < atoms.rows; ++p)
            scale_row(atoms, p, std::sqrt(clusters[p].variance));
        if (2 * atoms.rows > samples) {
            const matrix factor = covariance_root(atoms, noise), root = inverse_root(factor);
            log_det = log_det_of(factor);
            whitener = times(adjoint(root), root);
            return;
        }
        // Few clusters need only their own small system, by the Woodbury identity.
        const matrix factor = covariance_root(transpose(atoms, true), noise),
                     shade = times(plain(inverse_root(factor)), atoms);
        log_det = log_det_of(factor) + (samples - atoms.rows) * std::log(noise);
        renew_white();
        accumulate(whitener, -1 / noise, adjoint(shade), shade, 0, samples);
    }

    /// `rows` times C^-1.
    matrix whitened(const matrix& rows) const
    {
        return clusters.empty() ? over_noise(rows) : times(plain(rows), whitener, table->real);
    }

    /// C^-1 times `columns`.
    matrix filters(const matrix& columns) const
    {
        return clusters.empty() ? over_noise(columns) : times(plain(whitener), columns);
    }

    /// The whitened energy of the residual.
    double misfit() const
    {
        if (clusters.empty())
            return energy_of(residual) / noise;
        return sum_of(column_dots(whitened(residual), residual));
    }

    double spare_log_likelihood() const
    {
        return -spare_count * std::log(noise) - spare_energy / noise;
    }

    double log_likelihood() const
    {
        return -antennas * log_det - misfit() + spare_log_likelihood();
    }
};

/// A scene that explains nothing yet. `y` is the received samples over `unit`, and not all zero.
scene blank_scene(const delay_table& table, const panel_shape& panel, const matrix& y, double unit,
                  const refined_request& request)
{
    const double energy = energy_of(y);
    scene sc{};
    sc.table = &table, sc.panel = &panel, sc.received = &y, sc.antennas = y.rows,
    sc.samples = y.cols;
    sc.noise_known = request.noise_power >= 0, sc.stages = request.stages;
    if (!sc.noise_known)
        sc.spare_energy = request.spare_energy / unit / unit, sc.spare_count = request.spare_count;
    sc.least_noise = noise_floor_share * energy / sc.antennas;
    sc.noise = sc.noise_known ? request.noise_power / unit / unit
                              : (energy + sc.spare_energy) / (y.rows * y.cols + sc.spare_count);
    sc.noise = std::clamp(sc.noise, sc.least_noise, 1e30);
    sc.residual = y;
    sc.renew_whitener();
    return sc;
}

} // namespace
} // namespace gr::dam
