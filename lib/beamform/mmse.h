// SPDX-License-Identifier: GPL-3.0-or-later
// MMSE beamforming through the small system.
//
// The end-to-end response is r = G w, with G[i, (l, m)] = taps[m, positions[l] + i] for each lag i.
// The paper's C^-1 h is parallel to G^H (G G^H + loading I)^-1 e_0, by the Sherman-Morrison and
// push-through identities. That form has one unknown a lag and subtracts nothing, so it stays
// accurate at any SNR.
#pragma once

#include "vector/linalg.h"

namespace gr::dam
{
namespace
{

/// G G^H from the taps' own Gram matrix. Its row i is the lag i - last.
matrix lag_gram(const matrix& gram, const offsets& positions, index last, index lags)
{
    const index span = gram.rows, count = positions.size();
    matrix sum(lags, lags);
    bool consecutive = count > 4;
    for (index l = 1; l < count; ++l)
        consecutive = consecutive && positions[l] == positions[0] + l;

    // Copies of `gram` slide along the diagonal. A run of them is a running sum of its two ends.
    const offsets shifts = consecutive ? offsets{last, positions[0] - 1} : positions;
    for (index s = 0; s < index(shifts.size()); ++s) {
        const index shift = last - shifts[s], size = std::min(span, lags - shift);
        const double sign = consecutive && s ? -1 : 1;
        for (index r = 0; r < size; ++r) {
            double *re = sum.re(shift + r) + shift, *im = sum.im(shift + r) + shift;
#pragma omp simd
            for (index c = r - r % lanes<double>; c < size; ++c)
                re[c] += sign * gram.re(r)[c], im[c] += sign * gram.im(r)[c];
        }
    }
    for (index r = 1; consecutive && r < lags; ++r) {
        double *re = sum.re(r), *im = sum.im(r);
#pragma omp simd
        for (index c = r; c < lags; ++c)
            re[c] += sum.re(r - 1)[c - 1], im[c] += sum.im(r - 1)[c - 1];
    }
    return sum;
}

void solve_mmse(const cdouble* taps, index antennas, index num_taps, const std::int64_t* given,
                index count, double loading, cdouble* weights)
{
    const double unit = unit_of(taps, antennas * num_taps, "taps hold NaN or infinite values");
    std::fill_n(weights, antennas * count, cdouble());

    // Leading and trailing zero taps only add lags at which nothing arrives.
    index begin = num_taps, end = 0;
    for (index m = 0; m < antennas; ++m) {
        for (index k = 0; k < begin; ++k)
            begin = taps[m * num_taps + k] != 0.0 ? k : begin;
        for (index k = num_taps - 1; k >= end; --k)
            end = taps[m * num_taps + k] != 0.0 ? k + 1 : end;
    }
    if (begin >= end)
        return;
    const index span = end - begin;
    matrix h(antennas, span);
    for (index m = 0; m < antennas; ++m)
        for (index k = 0; k < span; ++k)
            h.set(m, k, taps[m * num_taps + begin + k] * (1 / unit));

    offsets positions(given, given + count);
    for (index& p : positions)
        p -= begin;
    const index last = *std::max_element(positions.begin(), positions.end());
    const index lags = span + last - *std::min_element(positions.begin(), positions.end());
    if (last < 0 || last >= lags)
        return;

    // This is conj(G G^H), which suits the solver: it works on rows.
    matrix gram(span, span);
    for (index r = 0; r < span; r += 4)
        accumulate(gram, 1, adjoint(h), h, r, std::min(span, r + 4), r);
    matrix system = lag_gram(gram, positions, last, lags);
    const double load = std::clamp(loading / unit / unit, 1e-13 * energy_of(h), 1e100);
    for (index i = 0; i < lags; ++i)
        system.re(i)[i] += load;
    cholesky(system, load);
    matrix solution(1, lags);
    solution.set(0, last, system.re(last)[last]);
    solve_row(system, solution);

    matrix mix(span, count);
    for (index l = 0; l < count; ++l)
        for (index k = 0; k < span; ++k)
            mix.set(k, l, solution(0, k - positions[l] + last));
    export_rows(times(conjugated(h), mix), 1, weights);
}

} // namespace
} // namespace gr::dam
