// SPDX-License-Identifier: GPL-3.0-or-later
// Refitting all rays together, and dropping those that the others can stand in for.
#pragma once

#include "rays.h"

namespace gr::dam
{
namespace
{

/// The Gauss-Newton equations of the whitened misfit. A ray's unknowns are, in order, the real and
/// imaginary part of each gain, each spatial frequency, and the delay.
struct ray_equations {
    matrix normal;   ///< real; only its upper triangle is set
    matrix gradient; ///< one real row

    explicit ray_equations(const scene& sc)
    {
        const panel_shape& panel = *sc.panel;
        const index count = sc.rays.size(), size = panel.unknowns() * count;
        // The signal's derivative by an unknown is a factor for each polarisation, times the plane
        // wave or one of its slopes, times the atom or its slope.
        struct derivative {
            polarised_gain factor;
            index wave, atom;
        };
        std::vector<derivative> parts;
        parts.reserve(size);
        matrix waves((1 + panel.axes) * count, panel.elements), atoms(2 * count, sc.samples);
        for (index r = 0; r < count; ++r) {
            const ray& one = sc.rays[r];
            const index wave = (1 + panel.axes) * r, atom = 2 * r;
            panel.steer_with_slopes(one.frequency, waves, wave);
            interpolate(sc.table->atoms, one.delay, atoms, atom, atom + 1);
            for (index p = 0; p < panel.polarisations; ++p) {
                polarised_gain unit = {};
                unit[p] = 1;
                parts.insert(parts.end(), {{unit, wave, atom}, {unit * cdouble(0, 1), wave, atom}});
            }
            for (index axis = 0; axis < panel.axes; ++axis)
                parts.push_back({one.gain, wave + 1 + axis, atom});
            parts.push_back({one.gain, wave, atom + 1});
        }
        const matrix whitened = sc.whitened(atoms), spatial = wave_products(waves),
                     temporal = times(plain(whitened), transpose(atoms, true));
        const auto heard = heard_through(sc, waves);
        normal = matrix(size, size), gradient = matrix(1, size);
        for (index i = 0; i < size; ++i) {
            const derivative& a = parts[i];
            gradient.re(0)[i] = inner(match_of(heard, a.wave, whitened, a.atom), a.factor).real();
            for (index j = i; j < size; ++j) {
                const derivative& b = parts[j];
                normal.re(i)[j] = spatial.re(a.wave)[b.wave] *
                                  (inner(a.factor, b.factor) * temporal(a.atom, b.atom)).real();
            }
        }
    }

    /// A Gaussian prior on one unknown, which now lies `offset` from the prior's mean.
    void add_prior(index unknown, double precision, double offset = 0)
    {
        normal.re(unknown)[unknown] += precision, gradient.re(0)[unknown] -= precision * offset;
    }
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

/// `step` has the ray's unknowns, in the order of `ray_equations`.
ray stepped(const scene& sc, ray r, const double* step)
{
    for (index p = 0; p < sc.panel->polarisations; ++p, step += 2)
        r.gain[p] += cdouble(step[0], step[1]);
    for (index axis = 0; axis < sc.panel->axes; ++axis, ++step)
        r.frequency[axis] += sc.panel->bounded_step(axis, *step);
    r.delay = sc.bounded(r.delay + std::clamp(*step, -joint_delay_step, joint_delay_step));
    return r;
}

/// The precision of a prior as wide as the gains, which stops close rays from growing to cancel
/// each other.
inline double gain_prior(const scene& sc, const ray& r)
{
    return 1 / (r.power() / sc.panel->polarisations + r.variance);
}

/// One damped Gauss-Newton step on every ray's gains, angles and delay. Returns the fall in misfit.
double step_rays(scene& sc, const std::vector<delay_tie>& ties = {})
{
    if (sc.rays.empty())
        return 0;
    const panel_shape& panel = *sc.panel;
    const std::vector<ray> before = sc.rays;
    const index count = before.size();
    ray_equations equations(sc);
    index unknown = 0;
    for (const ray& r : before) {
        for (index p = 0; p < panel.polarisations; ++p)
            for (const double part : {r.gain[p].real(), r.gain[p].imag()})
                equations.add_prior(unknown++, gain_prior(sc, r), part);
        // An angle should move by a beam or so, and a delay by half a tap.
        for (index axis = 0; axis < panel.axes; ++axis)
            equations.add_prior(unknown++, angle_prior * panel.length[axis] * panel.length[axis]);
        equations.add_prior(unknown++, delay_prior);
    }
    for (const delay_tie& tie : ties) {
        const index i = (tie.first + 1) * panel.unknowns() - 1,
                    j = (tie.second + 1) * panel.unknowns() - 1;
        equations.add_prior(i, tie.precision, tie.difference(before));
        equations.add_prior(j, tie.precision, -tie.difference(before));
        equations.normal.re(std::min(i, j))[std::max(i, j)] -= tie.precision;
    }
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
        matrix damped = equations.normal, step = equations.gradient;
        for (index i = 0; i < damped.rows; ++i)
            damped.re(i)[i] *= 1 + damping;
        cholesky(damped, 1e-12);
        solve_row(damped, step);
        for (index r = 0; r < count; ++r)
            sc.rays[r] = stepped(sc, before[r], step.re(0) + panel.unknowns() * r);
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
                for (index p = 0; p < most_polarisations; ++p)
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
        if (rays[r].gain == polarised_gain{})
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
