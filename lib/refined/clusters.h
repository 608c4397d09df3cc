// SPDX-License-Identifier: GPL-3.0-or-later
// Clusters: sparse Bayesian learning over continuous delays. It assumes nothing about the array.
//
// Against the covariance of everything else, let s = phi C^-1 phi^H, and let rho be the whitened
// energy along phi over what noise would give. The best variance is then (rho - 1) / s, and it
// raises the log-likelihood by M (rho - 1 - log rho).
#pragma once

#include "scene.h"

namespace gr::dam
{
namespace
{

inline double cluster_worth(double rho, index antennas)
{
    return rho > 1 ? antennas * (rho - 1 - std::log(rho)) : 0;
}

/// A delay with its atom, as the current whitener sees them.
struct probe {
    double delay, s, rho, step;
    matrix whitened;

    probe(const scene& sc, double at) : delay(at)
    {
        matrix atom(2, sc.samples);
        interpolate(sc.table->atoms, delay, atom, 0, 1);
        // Not sc.whitened(): in a sweep, the whitener still holds a cluster that has left the list.
        whitened = times(plain(atom), sc.whitener, sc.table->real);
        const matrix heard = times(plain(whitened), sc.scatter, sc.table->real);
        const double s0 = dot(whitened, 0, atom, 0).real(), q0 = dot(heard, 0, whitened, 0).real();
        const double s1 = dot(whitened, 0, atom, 1).real(), q1 = dot(heard, 0, whitened, 1).real();
        const double s2 = dot(whitened, 1, atom, 1).real(), q2 = dot(heard, 1, whitened, 1).real();
        s = s0, rho = s0 * sc.noise > unheard ? q0 / s0 / sc.antennas : 0;
        // Along phi + d phi', rho is a ratio of two quadratics in d; this is its maximum.
        const double a = q2 * s1 - q1 * s2, b = q2 * s0 - q0 * s2, c = q1 * s0 - q0 * s1;
        const double below = std::sqrt(std::max(b * b - 4 * a * c, 0.0)) - b;
        step = below > 0 ? std::clamp(2 * c / below, -delay_step, delay_step)
               : c > 0   ? delay_step
                         : -delay_step;
    }
};

/// The whitener after C gains variance * phi^H phi; a negative variance takes a cluster out.
void update_whitener(scene& sc, const probe& p, double variance)
{
    const double factor = variance / std::max(1 + variance * p.s, 1e-12);
    for (index n = 0; n < sc.samples; ++n)
        add_row(sc.whitener, n, -factor * std::conj(p.whitened(0, n)), p.whitened, 0);
}

/// Moves uphill from `delay` and, if a cluster there earns `price`, adds it. Returns its worth.
double settle_cluster(scene& sc, double delay, double price, int moves)
{
    probe best(sc, delay);
    for (int move = 0; move < moves && !sc.on_grid && std::abs(best.step) > 1e-6; ++move) {
        probe next(sc, sc.bounded(best.delay + best.step));
        const double rise =
            cluster_worth(next.rho, sc.antennas) - cluster_worth(best.rho, sc.antennas);
        if (next.rho > best.rho)
            best = std::move(next);
        else
            best.step /= 3;
        if (std::abs(rise) < cluster_settled)
            break;
    }
    const double worth = cluster_worth(best.rho, sc.antennas);
    if (!(worth > price))
        return 0;
    sc.clusters.push_back({best.delay, (best.rho - 1) / best.s, worth, best.rho});
    update_whitener(sc, best, sc.clusters.back().variance);
    return worth;
}

/// Takes each cluster out in turn and fits it again, or drops it.
void sweep_clusters(scene& sc)
{
    for (index left = sc.clusters.size(); left > 0; --left) {
        const cluster old = sc.clusters.front();
        sc.clusters.erase(sc.clusters.begin());
        update_whitener(sc, probe(sc, old.delay), -old.variance);
        settle_cluster(sc, old.delay, cluster_price * staying_share, refit_moves);
    }
}

/// Maximum-likelihood steps on the noise power, if it is unknown; then a fresh whitener.
void renew_noise(scene& sc)
{
    sc.renew_whitener();
    for (int pass = 0; pass < noise_passes && !sc.noise_known; ++pass) {
        const std::vector<double> sums =
            column_dots(times(plain(sc.whitener), sc.scatter), sc.whitener);
        double freedom = 0;
        for (index n = 0; n < sc.samples; ++n)
            freedom += sc.antennas * sc.noise * sc.whitener.re(n)[n];
        freedom = std::max(freedom + sc.spare_count - sc.rays.size() * sc.panel->unknowns() / 2.0,
                           0.5 * freedom);
        const double left = sc.noise * sc.noise * sum_of(sums);
        const double next = std::max((left + sc.spare_energy) / freedom, sc.least_noise);
        if (std::abs(next - sc.noise) < noise_settled * sc.noise)
            break;
        sc.noise = next;
        sc.renew_whitener();
    }
}

/// s and rho at every delay of the search grid.
struct cluster_search {
    std::vector<double> s, rho;

    explicit cluster_search(const scene& sc)
    {
        const matrix& atoms = sc.table->search;
        if (sc.table->real) {
            sum_real(sc);
        } else {
            const matrix filters = sc.filters(atoms);
            s = column_dots(filters, atoms);
            rho = column_dots(times(plain(sc.scatter), filters), filters);
        }
        rho.resize(atoms.cols);
        for (index g = 0; g < atoms.cols; ++g)
            rho[g] =
                sc.searchable(g) && s[g] * sc.noise > unheard ? rho[g] / s[g] / sc.antennas : 0;
    }

private:
    /// The same sums from the real halves alone, in strips of delays that stay in the cache.
    void sum_real(const scene& sc)
    {
        constexpr index strip = 32;
        const matrix& atoms = sc.table->search;
        const index samples = sc.samples;
        buffer<double> filters(samples * strip), heard(samples * strip);
        offsets along(samples), in_atoms(samples), in_strip(samples);
        for (index n = 0; n < samples; ++n)
            along[n] = n, in_atoms[n] = 2 * n * atoms.half, in_strip[n] = n * strip;
        s.resize(atoms.half), rho.resize(atoms.half);
        for (index first = 0; first < atoms.half; first += strip) {
            const index width = std::min(strip, atoms.half - first);
            multiply(product<double>{sc.whitener.re(0), 2 * sc.whitener.half, along.data(),
                                     atoms.re(0) + first, in_atoms.data(), filters.data(), strip,
                                     samples, width, samples});
            multiply(product<double>{sc.scatter.re(0), 2 * sc.scatter.half, along.data(),
                                     filters.data(), in_strip.data(), heard.data(), strip, samples,
                                     width, samples});
            for (index g = 0; g < width; g += lanes<double>) {
                vdouble own = {}, all = {};
                for (index n = 0; n < samples; ++n) {
                    const vdouble filter = load(&filters[n * strip + g]);
                    own += filter * load(atoms.re(n) + first + g),
                        all += filter * load(&heard[n * strip + g]);
                }
                store(&s[first + g], own), store(&rho[first + g], all);
            }
        }
    }
};

/// Adds the most promising clusters on the search grid. Returns whether it added any.
bool add_clusters(scene& sc)
{
    const std::vector<double> rho = cluster_search(sc).rho;
    offsets peaks;
    for (index g = 1; g + 1 < index(rho.size()); ++g)
        if (rho[g] > rho[g - 1] && rho[g] >= rho[g + 1] &&
            cluster_worth(rho[g], sc.antennas) > near_price * cluster_price)
            peaks.push_back(g);
    std::sort(peaks.begin(), peaks.end(), [&](index a, index b) { return rho[a] > rho[b]; });

    // A peak that shrinks once stronger ones are in was their sidelobe, and waits for the next
    // search.
    bool added = false;
    for (index i = 0; i < std::min<index>(peaks.size(), clusters_a_search * sc.table->users +
                                                            sc.clusters.size() / 2);
         ++i) {
        const double price = added ? sidelobe_loss * cluster_worth(rho[peaks[i]], sc.antennas) : 0;
        added |= settle_cluster(sc, sc.search_delay(peaks[i]), std::max(price, cluster_price),
                                climb_moves) > 0;
    }
    return added;
}

/// Refits the clusters to the residual, searching for new ones at most `searches` times.
void fit_clusters(scene& sc, index searches)
{
    sc.renew_scatter();
    sweep_clusters(sc);
    renew_noise(sc);
    for (index search = 0;
         search < searches && index(sc.clusters.size()) < sc.most_clusters() && add_clusters(sc);
         ++search) {
        sweep_clusters(sc);
        renew_noise(sc);
    }
}

} // namespace
} // namespace gr::dam
