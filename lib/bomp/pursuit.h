// SPDX-License-Identifier: GPL-3.0-or-later
// Algorithm 1 without its Kronecker dictionary or its residual.
//
// With q_s the chosen rows of X made orthonormal, it keeps C = R X^H, U[s, j] = <q_s, x_j> and
// z_s = Y q_s^H. A step takes the column of C with the largest norm and subtracts z_s U[s, :]
// from C. The coefficients come from one back substitution at the end. U depends on the pilot and
// the support alone, and is always in double precision.
//
// A UE's antennas share their delays, so a step takes a block: one tap's row of X for each of them.
#pragma once

#include "short_pilot.h"

namespace gr::dam
{
namespace
{

/// What a step removes from pure noise exceeds this many noise powers about once in 5,000 tries.
inline double noise_floor(index antennas) { return antennas + 3.5 * std::sqrt(antennas) + 4; }

template <typename T>
class pursuit
{
public:
    /// Returns false when T is too coarse for this problem.
    template <typename S>
    bool solve(const dictionary& x, const std::complex<S>* received, index antennas, bool row_major,
               const bomp_stop& stop, std::complex<S>* estimate, std::int64_t* support,
               bomp_result& result)
    {
        d_x = &x, d_antennas = antennas;
        d_width = padded<T>(x.taps), d_height = padded<T>(antennas);
        const double unit =
            unit_of(received, antennas * x.samples, "received holds NaN or infinite values");
        const double gain = unit / x.scale;
        if (!(gain < std::numeric_limits<S>::max() / 1e4))
            throw std::invalid_argument(
                "received is too large for this pilot: the taps would overflow");
        const double energy = import(reinterpret_cast<const S*>(received), S(1 / unit));

        constexpr bool coarse = std::is_same_v<T, float>;
        const bool known = stop.noise_power >= 0, paper = !stop.steps && stop.epsilon >= 0;
        const double noise = stop.noise_power / unit / unit;
        // Noise that is known to be faint would soon take the residual under the short way's limit.
        bool brief =
            coarse && row_major && short_pilot::suits(x, antennas) &&
            !(known && noise * antennas * x.samples < 2 * short_pilot::least_left * energy);
        if constexpr (coarse)
            if (brief)
                d_short.start(x, d_y.data(), antennas, d_score.data());
        if (!brief)
            correlate(row_major);
        const index block = stop.ue_antennas, stride = x.taps / (stop.users * block);
        const double floor = stop.floor > 0 ? stop.floor : noise_floor(antennas * block);
        const double rounding = energy * (std::is_same_v<S, float> ? 1e-11 : 1e-24);
        const index rank = std::min(x.taps, paper ? x.samples : std::max<index>(x.samples - 1, 1));
        const index most = stop.steps
                               ? std::min<index>({index(stop.steps) * block, x.taps, x.samples})
                           : energy > 0 ? rank
                                        : 0;
        // While the noise is unknown, paths not yet taken pass for noise: look a few steps ahead.
        const index patience = known ? 0 : 3 * block;

        index kept = 0;
        double left = energy, left_at_kept = energy;
        result = {};
        for (index s = 0; s < most;) {
            const index first = s, chosen = block == 1 ? best_row() : best_block(block, stride);
            if (chosen < 0)
                break;
            const double before = left;
            double drop = 0;
            for (index k = chosen; k < chosen + block * stride && s < most; k += stride) {
                const double pivot = take(s, k);
                if (pivot == 0)
                    continue;
                if (coarse && pivot < 0.03)
                    return false;
                support[s] = k;
                if (s > first)
                    take_out(s - 1, brief);
                double removed = brief ? d_short.project(d_u, s, k) : project(s, k);
                if (brief && left - removed < short_pilot::least_left * energy) {
                    brief = false;
                    correlate(row_major);
                    for (index r = 0; r < s; ++r)
                        project(r, support[r]), deflate(r);
                    removed = project(s, k);
                }
                left = std::max(left - removed, energy * 1e-15), drop += removed, ++s;
            }
            if (s == first)
                continue;
            if (coarse && (!known || paper) && left < 1e-4 * energy)
                return false;
            const double spare = double(antennas) * (x.samples - s);
            const auto exceeds = [&](double noises) {
                return drop > rounding &&
                       (known ? drop >= noises * noise : spare * std::log1p(drop / left) >= noises);
            };
            const bool detected = exceeds(floor);
            result.detected |= detected;
            // A large block stands out long before its taps are stronger than their own errors.
            const bool stands_out = detected && (block == 1 || exceeds(2.0 * antennas * block));
            if (stop.steps || paper || stands_out || (first == 0 && stop.keep_first))
                kept = s, left_at_kept = left;
            // A part of a block would leave some of the UE's antennas without the tap.
            if (s + block > most || s - 1 - kept >= patience)
                break;
            if (paper &&
                (drop <= rounding || (std::sqrt(before) - std::sqrt(left)) * unit <= stop.epsilon))
                break;
            take_out(s - 1, brief);
        }

        const double freedom = double(antennas) * std::max<index>(x.samples - kept, 1);
        result.steps = kept;
        result.noise_power = known ? stop.noise_power : left_at_kept / freedom * unit * unit;
        const double trace = brief ? d_short.substitute(d_u, kept, support, S(gain), estimate)
                                   : inverse_trace(kept, support);
        result.error_power = result.noise_power / x.scale / x.scale * antennas * trace;
        if (!brief)
            substitute(kept, support, S(gain), estimate);
        return true;
    }

    /// Scratch stays with its thread for the next frame, unless it is large.
    void trim()
    {
        if (d_y.size() + d_c.size() + d_z.size() + d_u.values.size() > (1 << 22))
            *this = {};
    }

private:
    const dictionary* d_x = nullptr;
    index d_antennas = 0, d_width = 0, d_height = 0;
    buffer<T> d_y, d_c, d_z, d_score, d_weight, d_step;
    offsets d_y_at, d_x_at;
    matrix d_u;
    short_pilot d_short;
    std::vector<cdouble> d_column;

    T* c_row(index m) { return d_c.data() + 2 * m * d_width; }
    T* z_row(index s) { return d_z.data() + 2 * s * d_height; }

    template <typename V>
    static void reserve(V& scratch, index size)
    {
        if (index(scratch.size()) < size)
            scratch.resize(size);
    }

    /// Keeps Y, times `gain`. Returns its energy.
    template <typename S>
    double import(const S* received, S gain)
    {
        const dictionary& x = *d_x;
        const index count = 2 * d_antennas * x.samples;
        reserve(d_y, count + padded<T>(1)), reserve(d_score, d_width);
        d_weight.assign(d_width, T(0));
        for (index k = 0; k < x.taps; ++k)
            d_weight[k] = x.energy[k] > 1e-20 ? T(1 / x.energy[k]) : T(0);
        T* y = d_y.data();
        double energy = 0;
        for (index first = 0; first < count; first += 4096) {
            constexpr index group = 4 * lanes<T>; // running sums enough to hide their latency
            T parts[group] = {};
            const index end = std::min(count, first + 4096);
            index i = first;
            for (; i + group <= end; i += group) {
#pragma omp simd
                for (index j = 0; j < group; ++j)
                    y[i + j] = received[i + j] * gain, parts[j] += y[i + j] * y[i + j];
            }
            for (; i < end; ++i)
                y[i] = received[i] * gain, parts[0] += y[i] * y[i];
            energy += total<T>(load(parts) + load(parts + lanes<T>) + load(parts + 2 * lanes<T>) +
                               load(parts + 3 * lanes<T>));
        }
        return energy;
    }

    /// C = Y X^H and its column energies.
    void correlate(bool row_major)
    {
        const dictionary& x = *d_x;
        const index n = x.samples;
        reserve(d_c, 2 * d_antennas * d_width), reserve(d_step, 2 * d_width);
        reserve(d_y_at, 2 * n), reserve(d_x_at, 2 * n);
        const T* y = d_y.data();

        const T* planes;
        if constexpr (std::is_same_v<T, float>)
            planes = x.single.data();
        else
            planes = x.precise.data();
        const index sample_step = row_major ? 2 : 2 * d_antennas;
        for (index part = 0; part < 2; ++part) {
            for (index i = 0; i < n; ++i) {
                d_y_at[i] = i * sample_step + part, d_x_at[i] = x.column[i];
                d_y_at[n + i] = i * sample_step + 1 - part;
                d_x_at[n + i] = x.column[i] + (1 + part) * x.plane;
            }
            multiply(product<T>{y, row_major ? 2 * n : 2, d_y_at.data(), planes, d_x_at.data(),
                                d_c.data() + part * d_width, 2 * d_width, d_antennas, d_width,
                                x.real ? n : 2 * n});
        }

        sweep<false, false>(nullptr);
    }

    /// The row of X, not yet tried, that matches the residual best; or -1.
    index best_row() const
    {
        const T *scores = d_score.data(), *weights = d_weight.data();
        T best = -1;
#pragma omp simd reduction(max : best)
        for (index j = 0; j < d_width; ++j)
            best = std::max(best, weights[j] > 0 ? scores[j] * weights[j] : T(-1));
        if (best < 0)
            return -1;
        index k = 0;
        while (k + 1 < d_x->taps && !(scores[k] * weights[k] == best && weights[k] > 0))
            ++k;
        return k;
    }

    /// Likewise the first row of the best block, whose rows lie `stride` apart.
    index best_block(index block, index stride) const
    {
        index chosen = -1;
        T best = -1;
        for (index user = 0; user < d_x->taps; user += block * stride) {
            for (index k = user; k < user + stride; ++k) {
                T score = 0, weight = 0;
                for (index j = k; j < k + block * stride; j += stride)
                    score += d_score[j] * d_weight[j], weight += d_weight[j];
                if (weight > 0 && score > best)
                    best = score, chosen = k;
            }
        }
        return chosen;
    }

    /// Fills U[s, :] for row k of X. Returns the share of the row that is new, or 0 if it adds
    /// nothing.
    double take(index s, index k)
    {
        const dictionary& x = *d_x;
        if (d_u.cols != x.taps || d_u.rows <= s) {
            matrix larger(2 * s + 16, x.taps);
            std::copy_n(d_u.values.data(), 2 * s * larger.half, larger.values.data());
            d_u = std::move(larger);
        }
        if (std::exchange(d_weight[k], T(0)) == 0)
            return 0;
        gram_row(s, k);
        remove_chosen(s, k);
        const double fresh = d_u.re(s)[k];
        if (!(fresh > 1e-11 * x.energy[k]))
            return 0;
        scale_row(d_u, s, 1 / std::sqrt(fresh));
        return fresh / x.energy[k];
    }

    /// Takes step s out of the scores.
    void take_out(index s, bool brief)
    {
        if (!brief)
            deflate(s);
        else if constexpr (std::is_same_v<T, float>)
            d_short.deflate(d_u, s, d_score.data());
    }

    /// Takes from U[s, :] what the earlier rows explain of row k of X.
    void remove_chosen(index s, index k)
    {
        if (d_x->real) {
            const index half = d_u.half;
            double *const first = d_u.re(0), *const row = d_u.re(s);
            for (index j = 0; j < half; j += lanes<double>) {
                vdouble left = load(row + j);
                for (const double* earlier = first; earlier < row; earlier += 2 * half)
                    left -= earlier[k] * load(earlier + j);
                store(row + j, left);
            }
            return;
        }
        factor taken = adjoint(d_u);
        taken.re += k - s, taken.depth = s; // row s of this factor is column k of U
        accumulate(d_u, -1, taken, d_u, s, s + 1);
    }

    void gram_row(index s, index k)
    {
        const dictionary& x = *d_x;
        double *re = d_u.re(s), *im = d_u.im(s);
        if (x.gram.rows) {
            std::copy_n(x.gram.re(k), 2 * d_u.half, re);
            return;
        }
        std::fill_n(re, 2 * d_u.half, 0.0);
        for (index n = 0; n < x.samples; ++n) {
            const double *p = &x.precise[x.column[n]], *q = p + x.plane, a = p[k], b = q[k];
#pragma omp simd
            for (index j = 0; j < x.taps; ++j)
                re[j] += a * p[j] + b * q[j], im[j] += b * p[j] - a * q[j];
        }
    }

    /// Stores z_s and returns the energy that the step removes.
    double project(index s, index k)
    {
        reserve(d_z, 2 * (s + 1) * d_height);
        T *z = z_row(s), gain = T(1 / d_u.re(s)[k]);
        const T* c = c_row(0) + k;
        for (index m = 0; m < d_antennas; ++m, c += 2 * d_width)
            z[m] = c[0] * gain, z[d_height + m] = c[d_width] * gain;
        return double(d_score[k]) * gain * gain;
    }

    void deflate(index s)
    {
        std::fill_n(d_step.data(), 2 * d_width, T(0));
        for (index j = 0; j < d_x->taps; ++j)
            d_step[j] = T(d_u.re(s)[j]), d_step[d_width + j] = T(d_u.im(s)[j]);
        d_x->real ? sweep<true, false>(z_row(s)) : sweep<true, true>(z_row(s));
    }

    /// One pass over C: subtracts z d_step if Update, and renews the column energies.
    template <bool Update, bool Complex>
    void sweep(const T* z)
    {
        constexpr int wide = many_registers ? 4 : 2;
        constexpr index rows = 64;
        std::fill_n(d_score.data(), d_width, T(0));
        for (index m = 0; m < d_antennas; m += rows) {
            index col = 0, end = std::min(d_antennas, m + rows);
            for (; col + wide * lanes<T> <= d_width; col += wide * lanes<T>)
                sweep_panel<wide, Update, Complex>(z, m, end, col);
            for (; col < d_width; col += lanes<T>)
                sweep_panel<1, Update, Complex>(z, m, end, col);
        }
    }

    template <int V, bool Update, bool Complex>
    void sweep_panel(const T* z, index m, index end, index col)
    {
        const index width = d_width, height = d_height;
        vec<T> u_re[V], u_im[V], sum_re[V] = {}, sum_im[V] = {};
        DAM_UNROLL
        for (int v = 0; v < V; ++v) {
            u_re[v] = load(&d_step[col + v * lanes<T>]);
            u_im[v] = load(&d_step[width + col + v * lanes<T>]);
        }
        for (T* c = c_row(m) + col; m < end; ++m, c += 2 * width) {
            const T a = Update ? z[m] : 0, b = Update ? z[height + m] : 0;
            DAM_UNROLL
            for (int v = 0; v < V; ++v) {
                vec<T> re = load(c + v * lanes<T>), im = load(c + width + v * lanes<T>);
                if constexpr (Update) {
                    re -= a * u_re[v], im -= b * u_re[v];
                    if constexpr (Complex)
                        re += b * u_im[v], im -= a * u_im[v];
                    store(c + v * lanes<T>, re), store(c + width + v * lanes<T>, im);
                }
                sum_re[v] += re * re, sum_im[v] += im * im;
            }
        }
        DAM_UNROLL
        for (int v = 0; v < V; ++v) {
            T* score = &d_score[col + v * lanes<T>];
            store(score, load(score) + sum_re[v] + sum_im[v]);
        }
    }

    /// The trace of the inverse Gram matrix of the chosen rows: noise gain of the fit.
    double inverse_trace(index steps, const std::int64_t* support)
    {
        double trace = 0;
        d_column.resize(2 * steps);
        cdouble *column = d_column.data(), *inverse = column + steps;
        for (index s = 0; s < steps; ++s)
            inverse[s] = 1 / d_u.re(s)[support[s]];
        for (index t = 0; t < steps; ++t) {
            for (index s = t; s >= 0; --s) {
                cdouble sum = s == t;
                for (index j = s + 1; j <= t; ++j)
                    sum -= d_u(s, support[j]) * column[j];
                column[s] = sum * inverse[s].real();
                trace += std::norm(column[s]);
            }
        }
        return trace;
    }

    template <typename S>
    void substitute(index steps, const std::int64_t* support, S gain, std::complex<S>* estimate)
    {
        const index taps = d_x->taps, height = d_height, antennas = d_antennas;
        for (index s = steps - 1; s >= 0; --s) {
            T* z = z_row(s);
            const T inverse = T(1 / d_u.re(s)[support[s]]);
            for (index m = 0; m < antennas; m += lanes<T>) {
                vec<T> re = load(z + m), im = load(z + height + m);
                for (index t = s + 1; t < steps; ++t) {
                    const T a = T(d_u.re(s)[support[t]]), b = T(d_u.im(s)[support[t]]);
                    const vec<T> p = load(z_row(t) + m), q = load(z_row(t) + height + m);
                    re -= a * p + b * q, im -= a * q - b * p;
                }
                store(z + m, re * inverse), store(z + height + m, im * inverse);
            }
        }
        std::memset(static_cast<void*>(estimate), 0, antennas * taps * sizeof *estimate);
        for (index s = 0; s < steps; ++s) {
            const T* z = z_row(s);
            std::complex<S>* out = estimate + support[s];
            for (index m = 0; m < antennas; ++m)
                out[m * taps] = {S(z[m]) * gain, S(z[height + m]) * gain};
        }
    }
};

template <typename T, typename S>
bool try_bomp(const dictionary& x, const std::complex<S>* received, index antennas, bool row_major,
              const bomp_stop& stop, std::complex<S>* estimate, std::int64_t* support,
              bomp_result& result)
{
    static thread_local pursuit<T> scratch;
    const bool solved =
        scratch.solve(x, received, antennas, row_major, stop, estimate, support, result);
    scratch.trim();
    return solved;
}

/// Works in the precision of the input. Single precision gives way to double when the chosen rows
/// are nearly dependent, or when the residual is too small to be found by subtraction.
template <typename S>
bomp_result solve_bomp(const dictionary& x, const std::complex<S>* received, index antennas,
                       bool row_major, const bomp_stop& stop, std::complex<S>* estimate,
                       std::int64_t* support)
{
    bomp_result result;
    if (!try_bomp<S>(x, received, antennas, row_major, stop, estimate, support, result))
        try_bomp<double>(x, received, antennas, row_major, stop, estimate, support, result);
    return result;
}

} // namespace
} // namespace gr::dam
