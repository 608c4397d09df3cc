// SPDX-License-Identifier: GPL-3.0-or-later
// Refitting all rays together, and dropping those that the others can stand in for.
#pragma once

#include "rays.h"

namespace gr::dam
{
namespace
{

/// waves waves^H, for plane waves and their slopes. About the centre each has an even real part
/// and an odd imaginary part, so the products are real, and are those of the two parts' sums.
matrix wave_products(const matrix& waves)
{
    matrix sums(waves.rows, waves.cols), columns(waves.cols, waves.rows);
    for (index r = 0; r < waves.rows; ++r)
        for (index m = 0; m < waves.cols; ++m)
            columns.re(m)[r] = sums.re(r)[m] = waves.re(r)[m] + waves.im(r)[m];
    return times(plain(sums), columns, true);
}

/// The precision of a prior as wide as the gains, which stops close rays from growing to cancel
/// each other.
inline double gain_prior(const scene& sc, const ray& r)
{
    return 1 / (r.power() / sc.panel->polarisations + r.variance);
}

/// The Gauss-Newton equations of the whitened misfit. A ray's real unknowns are its spatial
/// frequencies and then its delay. All polarisations' gains share one system, by which they are
/// eliminated, so that many polarisations cost little more than one.
class ray_equations
{
public:
    index each; ///< real unknowns of a ray

    explicit ray_equations(const scene& sc) : each(sc.panel->axes + 1), d_rays(sc.rays)
    {
        const panel_shape& panel = *sc.panel;
        const index count = d_rays.size(), size = each * count;
        matrix waves(each * count, panel.elements), atoms(2 * count, sc.samples);
        for (index r = 0; r < count; ++r) {
            panel.steer_with_slopes(d_rays[r].frequency, waves, each * r);
            interpolate(sc.table->atoms, d_rays[r].delay, atoms, 2 * r, 2 * r + 1);
        }
        // The signal's derivative by a real unknown is the ray's gains, times its plane wave or one
        // of that's slopes, times its atom or that's slope.
        offsets wave(size), atom(size);
        for (index r = 0, i = 0; r < count; ++r) {
            for (index axis = 0; axis < panel.axes; ++axis, ++i)
                wave[i] = i + 1, atom[i] = 2 * r;
            wave[i] = each * r, atom[i++] = 2 * r + 1;
        }
        const matrix whitened = sc.whitened(atoms), spatial = wave_products(waves),
                     temporal = times(plain(whitened), transpose(atoms, true));
        const auto heard = heard_through(sc, waves);
        d_gram = d_alike = matrix(count, count), d_match = matrix(panel.polarisations, count);
        for (index r = 0; r < count; ++r) {
            const double prior = gain_prior(sc, d_rays[r]);
            for (index p = 0; p < panel.polarisations; ++p)
                d_match.set(p, r,
                            dot(heard[p], each * r, whitened, 2 * r) - prior * d_rays[r].gain[p]);
            for (index s = r; s < count; ++s) {
                d_gram.set(r, s, spatial.re(each * r)[each * s] * temporal(2 * r, 2 * s));
                d_alike.set(r, s, inner(d_rays[r].gain, d_rays[s].gain));
            }
            d_gram.re(r)[r] += prior;
        }
        d_normal = matrix(size, size), d_crossed = matrix(size, count),
        d_gradient = matrix(1, size);
        for (index i = 0; i < size; ++i) {
            const index r = i / each;
            d_gradient.re(0)[i] =
                inner(match_of(heard, wave[i], whitened, atom[i]), d_rays[r].gain).real();
            for (index s = 0; s < count; ++s)
                d_crossed.set(i, s, spatial.re(wave[i])[each * s] * temporal(atom[i], 2 * s));
            for (index s = r; s < count; ++s)
                for (index j = std::max(i, each * s); j < each * (s + 1); ++j)
                    d_normal.re(i)[j] = spatial.re(wave[i])[wave[j]] *
                                        (d_alike(r, s) * temporal(atom[i], atom[j])).real();
        }
    }

    /// A Gaussian prior on one real unknown, which now lies `offset` from the prior's mean.
    void add_prior(index unknown, double precision, double offset = 0)
    {
        d_normal.re(unknown)[unknown] += precision, d_gradient.re(0)[unknown] -= precision * offset;
    }

    /// The same on the difference between two.
    void add_tie(index first, index second, double precision, double offset)
    {
        add_prior(first, precision, offset), add_prior(second, precision, -offset);
        d_normal.re(std::min(first, second))[std::max(first, second)] -= precision;
    }

    /// The rays after one step.
    std::vector<ray> stepped(const scene& sc, double damping) const
    {
        const index count = d_rays.size(), size = each * count, polarisations = d_match.rows;
        matrix gram = d_gram, normal = d_normal, step = d_gradient;
        for (index r = 0; r < count; ++r)
            gram.re(r)[r] *= 1 + damping;
        cholesky(gram, 1e-12);
        const matrix root = inverse_root(gram), unmix = transpose(root, true),
                     crossed = times(plain(d_crossed), unmix), columns = transpose(crossed, true),
                     absorbed = times(plain(crossed), columns);
        matrix match = times(plain(d_match), unmix), moved(polarisations, size);
        const matrix explained = times(plain(match), columns);
        for (index i = 0; i < size; ++i) {
            const index r = i / each;
            normal.re(i)[i] *= 1 + damping;
            for (index s = r; s < count; ++s)
                for (index j = std::max(i, each * s); j < each * (s + 1); ++j)
                    normal.re(i)[j] -= (d_alike(r, s) * absorbed(i, j)).real();
            for (index p = 0; p < polarisations; ++p)
                step.re(0)[i] -= (explained(p, i) * std::conj(d_rays[r].gain[p])).real();
        }
        cholesky(normal, 1e-12);
        solve_row(normal, step);
        for (index p = 0; p < polarisations; ++p)
            for (index i = 0; i < size; ++i)
                moved.set(p, i, step.re(0)[i] * d_rays[i / each].gain[p]);
        accumulate(match, -1, plain(moved), crossed, 0, polarisations);
        const matrix gains = times(plain(match), root);

        std::vector<ray> rays = d_rays;
        const double* move = step.re(0);
        for (index r = 0; r < count; ++r) {
            ray& one = rays[r];
            for (index p = 0; p < polarisations; ++p)
                one.gain[p] += gains(p, r);
            for (index axis = 0; axis < sc.panel->axes; ++axis)
                one.frequency[axis] += sc.panel->bounded_step(axis, *move++);
            one.delay =
                sc.bounded(one.delay + std::clamp(*move++, -joint_delay_step, joint_delay_step));
        }
        return rays;
    }

    const std::vector<ray>& rays() const { return d_rays; }

private:
    std::vector<ray> d_rays;
    // Of the square ones only the upper triangle is set.
    matrix d_gram, d_match;      ///< the gains' equations: (rays, rays) and (polarisations, rays)
    matrix d_normal, d_gradient; ///< the real unknowns'
    matrix d_crossed;            ///< (real unknowns, rays): between the two, but for the gains
    matrix d_alike;              ///< (rays, rays): the inner products of the gains
};

/// A Gaussian prior, of mean zero, on the difference between two rays' delays.
struct delay_tie {
    index first, second;
    double precision;

    double difference(const std::vector<ray>& rays) const
    {
        return rays[first].delay - rays[second].delay;
    }
};

/// One damped Gauss-Newton step on every ray's gains, angles and delay. Returns the fall in misfit.
double step_rays(scene& sc, const std::vector<delay_tie>& ties = {})
{
    if (sc.rays.empty())
        return 0;
    const panel_shape& panel = *sc.panel;
    ray_equations equations(sc);
    const std::vector<ray>& before = equations.rays();
    const index count = before.size(), each = equations.each;
    for (index r = 0, unknown = 0; r < count; ++r) {
        // An angle should move by a beam or so, and a delay by half a tap.
        for (index axis = 0; axis < panel.axes; ++axis)
            equations.add_prior(unknown++, angle_prior * panel.length[axis] * panel.length[axis]);
        equations.add_prior(unknown++, delay_prior);
    }
    for (const delay_tie& tie : ties)
        equations.add_tie((tie.first + 1) * each - 1, (tie.second + 1) * each - 1, tie.precision,
                          tie.difference(before));
    const auto cost = [&] {
        double sum = sc.misfit();
        for (const delay_tie& tie : ties)
            sum += tie.precision * std::pow(tie.difference(sc.rays), 2);
        for (index r = 0; r < count; ++r)
            sum += gain_prior(sc, before[r]) * sc.rays[r].power();
        return sum;
    };

    const double start = cost();
    for (const double damping : dampings) {
        sc.rays = equations.stepped(sc, damping);
        sc.subtract_rays();
        if (const double end = cost(); end < start)
            return start - end;
    }
    sc.rays = before;
    sc.subtract_rays();
    return 0;
}

/// Zeroes, weakest first, the gains that the other rays can stand in for, and sets each variance.
/// `factor` is the Cholesky factor of the rays' whitened Gram matrix.
void drop_weak(std::vector<ray>& rays, const matrix& factor, double price)
{
    const index count = rays.size();
    const matrix root = inverse_root(factor);
    matrix covariance = times(adjoint(root), root);
    std::vector<bool> dropped(count);
    for (;;) {
        index weakest = -1;
        double least = price;
        for (index r = 0; r < count; ++r) {
            rays[r].variance = covariance.re(r)[r];
            const double worth = rays[r].power() / rays[r].variance;
            if (!dropped[r] && !(worth >= least))
                weakest = r, least = worth;
        }
        if (weakest < 0)
            return;
        dropped[weakest] = true;
        for (index r = 0; r < count; ++r) {
            if (!dropped[r] && rays[weakest].variance > 0) {
                const cdouble share = covariance(r, weakest) / rays[weakest].variance;
                for (index p = 0; p < rays[r].gain.count; ++p)
                    rays[r].gain[p] -= rays[weakest].gain[p] * std::conj(share);
                add_row(covariance, r, -share, covariance, weakest);
            }
        }
        rays[weakest].gain = {};
    }
}

void erase_dropped(std::vector<ray>& rays)
{
    for (index r = rays.size() - 1; r >= 0; --r)
        if (rays[r].power() == 0)
            rays.erase(rays.begin() + r);
}

void prune_rays(scene& sc)
{
    const index count = sc.rays.size();
    if (!count)
        return;
    const matrix atoms = rows_at(sc.table->atoms, sc.rays);
    const matrix spatial = wave_products(unit_waves(*sc.panel, sc.rays));
    matrix gram = times(plain(atoms), sc.filters(transpose(atoms, true)));
    for (index i = 0; i < count; ++i)
        for (index j = i; j < count; ++j)
            gram.set(i, j, spatial.re(i)[j] * gram(i, j) * (i == j ? 1 + 1e-9 : 1));
    cholesky(gram, 1e-30);
    drop_weak(sc.rays, gram, ray_price(sc) - 1);
    erase_dropped(sc.rays);
    if (index(sc.rays.size()) < count)
        sc.subtract_rays();
}

} // namespace
} // namespace gr::dam
