// SPDX-License-Identifier: GPL-3.0-or-later
// BOMP's scores for a short, real pilot, without C = Y X^H, which outgrows the first cache.
//
// With A = Re(Y^H Y), only N by N, column j of C has the squared norm x_j^T A x_j. A step with the
// unit vector q removes q^T A q, and with w = A q made orthogonal to the earlier q, it changes that
// norm by U[s, j] (U[s, j] q^T A q - 2 w . x_j). These are differences in single precision, so
// they serve only while the residual is not far under Y.
#pragma once

#include "vector/linalg.h"

namespace gr::dam
{
namespace
{

class short_pilot
{
public:
    /// Samples: the most, and a number up to which steps use fewer vectors.
    static constexpr index longest = 48, usual = 32;
    /// The share of Y's energy under which the scores are no longer to be trusted.
    static constexpr double least_left = 2e-3;

    static bool suits(const dictionary& x, index antennas)
    {
        return x.real && x.samples <= std::min({longest, x.taps, antennas});
    }

    /// `y` is (antennas, N) complex and row-major, and is kept for `substitute`.
    void start(const dictionary& x, const float* y, index antennas, float* scores)
    {
        const index n = x.samples, width = padded<float>(x.taps);
        d_x = &x, d_y = y, d_antennas = antennas;
        d_at.resize(std::max(antennas, n)),
            d_work.resize(std::max({n * 2 * longest, n * width, 2 * antennas * longest}));
        for (index m = 0; m < antennas; ++m)
            d_at[m] = 2 * n * m;
        float* work = d_work.data();
        // A is symmetric, so each band of rows stops at its diagonal.
        constexpr index rows = 6;
        for (index first = 0; first < n; first += rows) {
            const index end = std::min(n, first + rows);
            multiply<true>(product<float>{y + 2 * first, 2, d_at.data(), y, d_at.data(),
                                          work + 2 * longest * first, 2 * longest, end - first,
                                          padded<float>(2 * end), antennas});
        }
        std::memset(d_a, 0, n * sizeof *d_a);
        for (index i = 0; i < n; ++i) {
            const float* pairs = work + 2 * longest * i;
            for (index j = 0; j <= i; ++j)
                d_a[i][j] = d_a[j][i] = pairs[2 * j] + pairs[2 * j + 1];
        }
        std::iota(d_at.begin(), d_at.end(), 0);
        multiply(product<float>{d_a[0], longest, d_at.data(), x.single.data(), x.column.data(),
                                work, width, n, width, n});
        d_pilot.resize(n * width);
        const float* pilot = x.single.data();
        const index* columns = x.column.data();
        float* aligned = d_pilot.data();
        for (index j = 0; j < width; j += lanes<float>) {
            vec<float> sums[2] = {};
            DAM_UNROLL
            for (index i = 0; i < n; ++i) {
                const vec<float> values = load(pilot + columns[i] + j);
                store(aligned + i * width + j, values);
                std::swap(sums[0], sums[1]), sums[0] += load(work + i * width + j) * values;
            }
            store(scores + j, sums[0] + sums[1]);
        }
    }

    /// Takes row k of X as step s, and returns the energy that this removes.
    double project(const matrix& u, index s, index k)
    {
        return d_x->samples <= usual ? project<usual>(u, s, k) : project<longest>(u, s, k);
    }

    template <index Length>
    double project(const matrix& u, index s, index k)
    {
        constexpr index parts = Length / lanes<float>;
        const index n = d_x->samples;
        float* q = d_q[s];
        for (index v = 0; v < longest / lanes<float>; ++v)
            store(q + v * lanes<float>, vec<float>{});
        for (index i = 0; i < n; ++i)
            q[i] = d_x->single[d_x->column[i] + k];
        line<parts> fresh = line_at<parts>(q), w = {};
        for (index r = 0; r < s; ++r)
            add(fresh, -float(u.re(r)[k]), d_q[r]);
        for (index v = 0; v < parts; ++v)
            store(q + v * lanes<float>, fresh[v] * float(1 / u.re(s)[k]));
        for (index i = 0; i < n; ++i)
            add(w, q[i], d_a[i]);
        const float drop = dot(w, q);
        line<parts> apart = w;
        for (index r = 0; r < s; ++r)
            add(apart, -dot(w, d_q[r]), d_q[r]);
        add(apart, -drop / 2, q);
        for (index v = 0; v < parts; ++v)
            store(d_change + v * lanes<float>, apart[v]);
        return drop;
    }

    /// Renews the scores after `project`.
    void deflate(const matrix& u, index s, float* scores)
    {
        const dictionary& x = *d_x;
        const index width = padded<float>(x.taps);
        float* heard = d_work.data();
        const float* pilot = d_pilot.data();
        // One row has few running sums, so many columns are taken at once.
        constexpr index wide = padded<float>(1) / lanes<float>;
        index col = 0;
        for (; col + 4 * padded<float>(1) <= width; col += 4 * padded<float>(1))
            hear<4 * wide>(pilot + col, width, heard + col);
        for (; col < width; col += padded<float>(1))
            hear<wide>(pilot + col, width, heard + col);
        const double* row = u.re(s);
#pragma omp simd
        for (index j = 0; j < x.taps; ++j)
            scores[j] = std::max(scores[j] - 2 * float(row[j]) * heard[j], 0.0f);
    }

    /// Back substitution on the q, and then one product with Y, gives the chosen taps. Returns the
    /// fit's noise gain.
    template <typename S>
    double substitute(const matrix& u, index steps, const std::int64_t* support, S gain,
                      std::complex<S>* estimate)
    {
        const index n = d_x->samples, taps = d_x->taps, antennas = d_antennas,
                    wide = padded<float>(steps);
        constexpr index parts = longest / lanes<float>;
        index sample_at[longest], step_at[longest];
        for (index i = 0; i < n; ++i)
            sample_at[i] = 2 * i, step_at[i] = i * longest;
        double trace = 0;
        for (index s = steps - 1; s >= 0; --s) {
            line<parts> column = line_at<parts>(d_q[s]);
            for (index t = s + 1; t < steps; ++t)
                add(column, -float(u.re(s)[support[t]]), d_q[t]);
            const float inverse = float(1 / u.re(s)[support[s]]);
            for (index v = 0; v < parts; ++v)
                store(d_q[s] + v * lanes<float>, column[v] * inverse);
            trace += dot(column, d_q[s]) * inverse;
            for (index i = 0; i < n; ++i)
                d_a[i][s] = d_q[s][i];
        }
        float *re = d_work.data(), *im = re + antennas * wide;
        for (index part = 0; part < 2; ++part)
            multiply(product<float>{d_y + part, 2 * n, sample_at, d_a[0], step_at, part ? im : re,
                                    wide, antennas, wide, n});
        std::memset(static_cast<void*>(estimate), 0, antennas * taps * sizeof *estimate);
        for (index m = 0; m < antennas; ++m, estimate += taps, re += wide, im += wide)
            for (index s = 0; s < steps; ++s)
                estimate[support[s]] = {re[s] * gain, im[s] * gain};
        return trace;
    }

private:
    template <index parts>
    struct line {
        vec<float> values[parts];
        vec<float>& operator[](index v) { return values[v]; }
    };

    const dictionary* d_x = nullptr;
    const float* d_y = nullptr;
    index d_antennas = 0;
    alignas(widest_vector) float d_a[longest][longest], d_q[longest][longest], d_change[longest];
    offsets d_at;
    buffer<float> d_work, d_pilot; ///< scratch; X transposed, in aligned rows

    /// d_change times V vectors of X's columns.
    template <index V>
    void hear(const float* pilot, index width, float* heard) const
    {
        vec<float> sums[V] = {};
        for (index i = 0; i < d_x->samples; ++i, pilot += width) {
            DAM_UNROLL
            for (index v = 0; v < V; ++v)
                sums[v] += d_change[i] * load(pilot + v * lanes<float>);
        }
        DAM_UNROLL
        for (index v = 0; v < V; ++v)
            store(heard + v * lanes<float>, sums[v]);
    }

    template <index parts>
    static line<parts> line_at(const float* values)
    {
        line<parts> found;
        DAM_UNROLL
        for (index v = 0; v < parts; ++v)
            found[v] = load(values + v * lanes<float>);
        return found;
    }

    template <index parts>
    static void add(line<parts>& to, float gain, const float* values)
    {
        DAM_UNROLL
        for (index v = 0; v < parts; ++v)
            to[v] += gain * load(values + v * lanes<float>);
    }

    template <index parts>
    static float dot(line<parts>& a, const float* b)
    {
        vec<float> sum = {};
        DAM_UNROLL
        for (index v = 0; v < parts; ++v)
            sum += a[v] * load(b + v * lanes<float>);
        return total<float>(sum);
    }
};

} // namespace
} // namespace gr::dam
