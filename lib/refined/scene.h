// SPDX-License-Identifier: GPL-3.0-or-later
// What the stages of the refined estimator share.
//
// With phi(t) the pilot as heard through a path of delay t, antenna m receives the row
//     y_m = sum_rays gain e^(j frequency m) phi(delay) + sum_clusters g_m phi(delay) + noise,
// where each cluster's g_m are independent Gaussians. Clusters and noise together are coloured
// noise of covariance C, against which the rays are fitted.
#pragma once

#include "table.h"

namespace gr::dam
{
namespace
{

struct ray {
    double frequency, delay;
    cdouble gain;
    double variance = 0; ///< of the gain
};

struct cluster {
    double delay, variance;
    double worth = 0; ///< what it adds to the log-likelihood
    double rho = 1;   ///< its whitened energy over that of noise
};

/// A plane wave about the array's centre into out[row], and its derivative into out[slope].
void steer(double frequency, matrix& out, index row, index slope = -1)
{
    const double centre = (out.cols - 1) / 2.0;
    const cdouble turn = std::polar(1.0, frequency);
    cdouble value = std::polar(1.0, -frequency * centre);
    for (index m = 0; m < out.cols; ++m, value *= turn) {
        out.set(row, m, value);
        if (slope >= 0)
            out.set(slope, m, value * cdouble(0, m - centre));
    }
}

/// Each ray's plane wave times its gain.
matrix waves_of(const std::vector<ray>& rays, index antennas)
{
    matrix waves(rays.size(), antennas), unit(1, antennas);
    for (index r = 0; r < waves.rows; ++r) {
        steer(rays[r].frequency, unit, 0);
        add_row(waves, r, rays[r].gain, unit, 0);
    }
    return waves;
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

    /// What the most certain ray or cluster is worth; noise alone seldom reaches 10.
    double surest() const
    {
        double worth = 0;
        for (const ray& r : rays)
            worth = std::max(worth, std::norm(r.gain) / r.variance - std::log(antennas));
        for (const cluster& c : clusters)
            worth = std::max(worth, c.worth);
        return worth;
    }

    void subtract_rays()
    {
        residual = *received;
        if (!rays.empty())
            accumulate(residual, -1, transposed(waves_of(rays, antennas)),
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

    double log_likelihood() const
    {
        return -antennas * log_det - misfit() - spare_count * std::log(noise) -
               spare_energy / noise;
    }
};

/// A scene that explains nothing yet. `y` is the received samples over `unit`, and not all zero.
scene blank_scene(const delay_table& table, const matrix& y, double unit,
                  const refined_request& request)
{
    const double energy = energy_of(y);
    scene sc{};
    sc.table = &table, sc.received = &y, sc.antennas = y.rows, sc.samples = y.cols;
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
