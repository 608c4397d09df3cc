// SPDX-License-Identifier: GPL-3.0-or-later
// Rays: plane waves on a uniform linear array, over continuous angles and delays.
//
// A ray is kept only if it explains the data better than a cluster at its delay does. On an array
// of another shape, or with unknown phases, few do, and the clusters carry the estimate.
#pragma once

#include "clusters.h"
#include "vector/beams.h"

namespace gr::dam
{
namespace
{

/// The log-likelihood that a ray must earn: about the log of the number of places it could be.
inline double ray_price(const scene& sc)
{
    return std::log(sc.antennas * sc.table->taps) + ray_margin;
}

/// Climbs from `r` to the ray that best explains the residual. Returns the whitened energy that it
/// takes.
double polish_ray(const scene& sc, ray& r)
{
    const double antennas = sc.antennas, spread = antennas * (antennas * antennas - 1) / 12;
    matrix wave(2, sc.antennas), atom(2, sc.samples);
    ray trial = r;
    double best = 0;
    for (int move = 0; move < climb_moves; ++move) {
        steer(trial.frequency, wave, 0, 1);
        interpolate(sc.table->atoms, trial.delay, atom, 0, 1);
        const matrix heard = times(conjugated(wave), sc.residual), whitened = sc.whitened(atom);
        const double s = dot(whitened, 0, atom, 0).real();
        const cdouble match = dot(heard, 0, whitened, 0);
        const double taken = s * sc.noise > unheard ? std::norm(match) / (antennas * s) : 0,
                     rise = taken - best;
        if (!(rise > 0))
            break;
        trial.gain = match / (antennas * s), trial.variance = 1 / (antennas * s);
        r = trial, best = taken;
        if (rise < ray_settled * taken)
            break;
        const cdouble lean = dot(whitened, 0, atom, 1) / s;
        const double fresh = dot(whitened, 1, atom, 1).real() - std::norm(lean) * s;
        const double turn = (dot(heard, 1, whitened, 0) / r.gain).real() / (spread * s);
        const double shift =
            ((dot(heard, 0, whitened, 1) - lean * match) / r.gain).real() / (antennas * fresh);
        trial.frequency += std::clamp(turn, -pi / antennas, pi / antennas);
        if (fresh > 0)
            trial.delay = sc.bounded(trial.delay + std::clamp(shift, -delay_step, delay_step));
    }
    return best;
}

/// One delay of the ray search.
struct column {
    double delay, rho;
    double lift; ///< 1 + variance * s for a cluster here: how much the whitener hides

    /// The gain in log-likelihood from a ray that takes `taken`, once a cluster here has adapted.
    double worth(double taken, index antennas) const
    {
        const auto cost = [&](double r) { return antennas * (r > 1 ? 1 + std::log(r) : r); };
        return cost(lift * rho) - cost(lift * std::max(rho - taken / antennas, 0.0));
    }
};

struct peak {
    double taken; ///< whitened energy
    index beam;
    column at;
};

/// |beams filters|^2, with each column's largest value and sum. It only chooses where rays start,
/// so single precision will do, at twice the speed. `unit` brings the filters near 1.
struct picture {
    index width;
    buffer<float> levels, high, sum;

    picture(const matrix& beams, const matrix& filters, bool real, double unit)
        : width(padded<float>(filters.cols)), levels(beams.rows * width), high(width), sum(width)
    {
        // One real product: [Re, -Im; Im, Re] of each beam, times [Re; Im] of the filters.
        const index samples = beams.cols, depth = real ? samples : 2 * samples, strip = band / 2;
        buffer<float> right(depth * width), left(band * depth), parts(band * width);
        offsets left_at(depth), right_at(depth);
        for (index d = 0; d < depth; ++d) {
            left_at[d] = d, right_at[d] = d * width;
            const double* from = d < samples ? filters.re(d) : filters.im(d - samples);
            for (index g = 0; g < filters.cols; ++g)
                right[d * width + g] = from[g] * unit;
        }
        for (index first = 0; first < beams.rows; first += strip) {
            const index count = std::min(strip, beams.rows - first);
            for (index b = 0; b < count; ++b) {
                const double *re = beams.re(first + b), *im = beams.im(first + b);
                float *upper = &left[2 * b * depth], *lower = upper + depth;
                std::copy_n(re, samples, upper), std::copy_n(im, samples, lower);
                for (index n = 0; n < depth - samples; ++n)
                    upper[samples + n] = -im[n], lower[samples + n] = re[n];
            }
            multiply(product<float>{left.data(), depth, left_at.data(), right.data(),
                                    right_at.data(), parts.data(), width, 2 * count, width, depth});
            for (index b = 0; b < count; ++b) {
                for (index g = 0; g < width; g += lanes<float>) {
                    const vec<float> re = load(&parts[2 * b * width + g]),
                                     im = load(&parts[(2 * b + 1) * width + g]),
                                     level = re * re + im * im, top = load(&high[g]);
                    store(&levels[(first + b) * width + g], level);
                    store(&high[g], level > top ? level : top),
                        store(&sum[g], load(&sum[g]) + level);
                }
            }
        }
    }

    double operator()(index beam, index column) const { return levels[beam * width + column]; }
};

/// Local maxima over every beam and delay that come near a ray's price, strongest first.
std::vector<peak> find_peaks(const scene& sc, bool against_white)
{
    // Behind the whitener a cluster's rays show only at its exact delay, so those join the grid.
    const matrix& grid = sc.table->search;
    const index count = grid.cols + sc.clusters.size(), size = beam_count(sc.antennas);
    const matrix extra = rows_at(sc.table->atoms, sc.clusters);
    matrix atoms(sc.samples, count);
    for (index n = 0; n < sc.samples; ++n) {
        std::copy_n(grid.re(n), grid.cols, atoms.re(n)),
            std::copy_n(grid.im(n), grid.cols, atoms.im(n));
        for (index p = 0; p < extra.rows; ++p)
            atoms.set(n, grid.cols + p, std::conj(extra(p, n)));
    }
    const matrix filters = sc.filters(atoms);
    const picture seen(beams_of(sc.residual, size), filters, sc.table->real, sc.noise);
    const std::vector<double> s = column_dots(filters, atoms);

    std::vector<peak> peaks;
    const double price = ray_price(sc);
    for (index g = 0; g < count; ++g) {
        const bool on_grid = g < grid.cols;
        if ((on_grid && !sc.searchable(g)) || !(s[g] * sc.noise > unheard))
            continue;
        const double unit = sc.antennas * s[g] * sc.noise * sc.noise;
        column at{sc.search_delay(g), double(seen.sum[g]) / size / unit, 1};
        if (!on_grid) {
            const cluster& c = sc.clusters[g - grid.cols];
            at.delay = c.delay, at.lift = 1 / std::max(1 - c.variance * s[g], 1e-12);
        }
        const auto worth = [&](double taken) {
            return against_white ? taken : at.worth(taken, sc.antennas);
        };
        if (worth(seen.high[g] / unit) < near_price * price)
            continue;
        for (index b = 0; b < size; ++b) {
            const double level = seen(b, g);
            if (level < beam_sidelobe * seen.high[g] || level < seen((b + 1) % size, g) ||
                level < seen((b + size - 1) % size, g))
                continue;
            if (on_grid && (level / s[g] < seen(b, g - 1) / s[g - 1] * sc.searchable(g - 1) ||
                            level / s[g] < seen(b, g + 1) / s[g + 1] * sc.searchable(g + 1)))
                continue;
            if (worth(level / unit) > near_price * price)
                peaks.push_back({level / unit, b, at});
        }
    }
    std::sort(peaks.begin(), peaks.end(),
              [](const peak& a, const peak& b) { return a.taken > b.taken; });
    return peaks;
}

/// Adds the rays that earn their price, `against_white` noise or the clusters. Returns whether any
/// did.
bool add_rays(scene& sc, bool against_white)
{
    const std::vector<peak> peaks = find_peaks(sc, against_white);
    const index size = beam_count(sc.antennas);
    const double price = ray_price(sc);
    bool added = false;
    matrix wave(1, sc.antennas), atom(1, sc.samples);
    std::vector<index> used;
    index tries = rays_a_search + sc.rays.size() / 2;
    for (const peak& p : peaks) {
        if (index(sc.rays.size()) >=
                std::min<index>(most_rays, sc.antennas * sc.samples / samples_a_ray) ||
            !tries || (added && p.taken < ray_sidelobe * peaks[0].taken))
            break;
        // Other peaks in a new ray's beam are likely its sidelobes.
        if (std::any_of(used.begin(), used.end(),
                        [&](index b) { return (p.beam - b + size + 1) % size <= 2; }))
            continue;
        --tries;
        ray r{2 * pi * p.beam / size, p.at.delay, 0};
        const double taken = polish_ray(sc, r);
        if (taken < near_price * p.taken ||
            (against_white ? taken : p.at.worth(taken, sc.antennas)) < price)
            continue;
        steer(r.frequency, wave, 0);
        interpolate(sc.table->atoms, r.delay, atom, 0);
        for (index m = 0; m < sc.antennas; ++m)
            add_row(sc.residual, m, -r.gain * wave(0, m), atom, 0);
        sc.rays.push_back(r), used.push_back(p.beam), added = true;
    }
    return added;
}

/// The rays' plane waves and atoms, each followed by all their derivatives, and the products of
/// those.
struct ray_system {
    index count;
    matrix spatial, temporal, match;

    explicit ray_system(const scene& sc) : count(sc.rays.size())
    {
        matrix waves(2 * count, sc.antennas), atoms(2 * count, sc.samples);
        for (index r = 0; r < count; ++r) {
            steer(sc.rays[r].frequency, waves, r, count + r);
            interpolate(sc.table->atoms, sc.rays[r].delay, atoms, r, count + r);
        }
        const matrix whitened = sc.whitened(atoms);
        spatial = times(plain(waves), transpose(waves, true));
        temporal = times(plain(whitened), transpose(atoms, true));
        const matrix heard = times(conjugated(waves), sc.residual);
        match = matrix(count, 3);
        for (index r = 0; r < count; ++r) {
            match.set(r, 0, dot(heard, r, whitened, r));
            match.set(r, 1, dot(heard, count + r, whitened, r));
            match.set(r, 2, dot(heard, r, whitened, count + r));
        }
    }
};

/// One damped Gauss-Newton step on every ray's gain, frequency and delay. Returns the fall in
/// misfit.
double step_rays(scene& sc)
{
    if (sc.rays.empty())
        return 0;
    const ray_system system(sc);
    const index count = system.count, size = 4 * count;
    // A parameter's derivative is a factor times a plane wave or its slope, times an atom or its
    // slope.
    struct derivative {
        cdouble factor;
        index wave, atom;
    };
    std::vector<derivative> parts;
    matrix normal(size, size), gradient(1, size);
    for (index r = 0; r < count; ++r) {
        const cdouble gain = sc.rays[r].gain;
        parts.insert(
            parts.end(),
            {{1, r, r}, {cdouble(0, 1), r, r}, {gain, count + r, r}, {gain, r, count + r}});
        for (index k = 0; k < 4; ++k)
            gradient.re(0)[4 * r + k] =
                (system.match(r, std::max<index>(k - 1, 0)) * std::conj(parts[4 * r + k].factor))
                    .real();
    }
    for (index i = 0; i < size; ++i)
        for (index j = i; j < size; ++j)
            normal.re(i)[j] = (parts[i].factor * std::conj(parts[j].factor) *
                               system.spatial(parts[i].wave, parts[j].wave) *
                               system.temporal(parts[i].atom, parts[j].atom))
                                  .real();
    // A Gaussian prior as wide as each gain stops close rays from growing to cancel each other.
    const std::vector<ray> before = sc.rays;
    const auto prior = [&](index r) {
        return 1 / (std::norm(before[r].gain) + before[r].variance);
    };
    const auto cost = [&] {
        double sum = sc.misfit();
        for (index r = 0; r < count; ++r)
            sum += prior(r) * std::norm(sc.rays[r].gain);
        return sum;
    };
    for (index r = 0; r < count; ++r) {
        normal.re(4 * r)[4 * r] += prior(r),
            gradient.re(0)[4 * r] -= prior(r) * before[r].gain.real();
        normal.re(4 * r + 1)[4 * r + 1] += prior(r),
            gradient.re(0)[4 * r + 1] -= prior(r) * before[r].gain.imag();
        // Likewise, an angle should move by a beam or so, and a delay by half a tap.
        normal.re(4 * r + 2)[4 * r + 2] += angle_prior * sc.antennas * sc.antennas;
        normal.re(4 * r + 3)[4 * r + 3] += delay_prior;
    }

    const double start = cost();
    for (const double damping : dampings) {
        matrix damped = normal, step = gradient;
        for (index i = 0; i < size; ++i)
            damped.re(i)[i] *= 1 + damping;
        cholesky(damped, 1e-12);
        solve_row(damped, step);
        for (index r = 0; r < count; ++r) {
            const double* d = step.re(0) + 4 * r;
            sc.rays[r].gain = before[r].gain + cdouble(d[0], d[1]);
            sc.rays[r].frequency =
                before[r].frequency + std::clamp(d[2], -pi / sc.antennas, pi / sc.antennas);
            sc.rays[r].delay =
                sc.bounded(before[r].delay + std::clamp(d[3], -joint_delay_step, joint_delay_step));
        }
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
            const double worth = std::norm(rays[r].gain) / rays[r].variance;
            if (!dropped[r] && !(worth >= least))
                weakest = r, least = worth;
        }
        if (weakest < 0)
            return;
        dropped[weakest] = true;
        for (index r = 0; r < count; ++r) {
            if (!dropped[r] && rays[weakest].variance > 0) {
                const cdouble share = covariance(r, weakest) / rays[weakest].variance;
                rays[r].gain -= rays[weakest].gain * std::conj(share);
                add_row(covariance, r, -share, covariance, weakest);
            }
        }
        rays[weakest].gain = 0;
    }
}

void erase_dropped(std::vector<ray>& rays)
{
    for (index r = rays.size() - 1; r >= 0; --r)
        if (rays[r].gain == 0.0)
            rays.erase(rays.begin() + r);
}

void prune_rays(scene& sc)
{
    const index count = sc.rays.size();
    if (!count)
        return;
    matrix waves(count, sc.antennas);
    for (index r = 0; r < count; ++r)
        steer(sc.rays[r].frequency, waves, r);
    const matrix atoms = rows_at(sc.table->atoms, sc.rays);
    const matrix spatial = times(plain(waves), transpose(waves, true));
    matrix gram = times(plain(atoms), sc.filters(transpose(atoms, true)));
    for (index i = 0; i < count; ++i)
        for (index j = i; j < count; ++j)
            gram.set(i, j, spatial(i, j) * gram(i, j) * (i == j ? 1 + 1e-9 : 1));
    cholesky(gram, 1e-30);
    drop_weak(sc.rays, gram, ray_price(sc) - 1);
    erase_dropped(sc.rays);
    if (index(sc.rays.size()) < count)
        sc.subtract_rays();
}

} // namespace
} // namespace gr::dam
