// SPDX-License-Identifier: GPL-3.0-or-later
// A few continuous delays, and their weights. docs/theory/paths.md has the equations.
#pragma once

#include "vector/linalg.h"

namespace gr::dam
{
namespace
{
namespace fractional
{

/// A delay may go at so many of the strongest paths' own delays, or within a symbol of them on a
/// grid of so many a symbol.
constexpr index own_delays = 48, grid = 4;
/// A delay whose pulse the chosen ones nearly span would need huge, cancelling weights.
constexpr double least_fresh = 1e-3;
/// A path with under this share of its energy outside the beams so far adds no beam.
constexpr double least_new_beam = 1e-20;

std::vector<double> candidates(const path_set& paths, const matrix& gains)
{
    std::vector<std::pair<double, double>> ranked;
    for (index i = 0; i < gains.rows; ++i)
        ranked.emplace_back(-dot(gains, i, gains, i).real(), paths.delays[i]);
    std::sort(ranked.begin(), ranked.end());
    std::vector<double> places, near;
    for (index i = 0; i < std::min(gains.rows, own_delays); ++i) {
        places.push_back(ranked[i].second);
        for (index k = -grid; k <= grid; ++k)
            near.push_back((std::nearbyint(places[i] * grid) + k) / grid);
    }
    std::sort(near.begin(), near.end());
    places.insert(places.end(), near.begin(), std::unique(near.begin(), near.end()));
    return places;
}

matrix overlaps(const double* rows, index count, const double* cols, index length, double rolloff)
{
    std::vector<double> values(count * length);
    pulse_overlaps(rows, count, cols, length, rolloff, values.data());
    matrix a(count, length);
    for (index r = 0; r < count; ++r)
        std::copy_n(&values[r * length], length, a.re(r));
    return a;
}

/// Orthonormal rows that span those of `gains`, by Gram and Schmidt, twice over.
matrix span_of(const matrix& gains)
{
    matrix beams = gains;
    index count = 0;
    for (index i = 0; i < gains.rows && count < gains.cols; ++i) {
        std::copy_n(gains.re(i), 2 * gains.half, beams.re(count));
        for (int pass = 0; pass < 2; ++pass)
            for (index b = 0; b < count; ++b)
                add_row(beams, count, -dot(beams, count, beams, b), beams, b);
        const double left = dot(beams, count, beams, count).real();
        if (left > least_new_beam * dot(gains, i, gains, i).real())
            scale_row(beams, count++, 1 / std::sqrt(left));
    }
    beams.rows = count;
    return beams;
}

/// (paths, beams): `gains` in the coordinates of `beams`.
matrix along(const matrix& gains, const matrix& beams)
{
    return times(plain(gains), transpose(beams, true));
}

/// Orthogonal least squares: one by one, the delays that gather the most of the paths' energy.
std::vector<double> positions(const path_set& paths, index budget, double max_delay,
                              double least_worth)
{
    matrix gains = import_rows(paths.gains, paths.count, paths.antennas, 1);
    const std::vector<double> places = candidates(paths, gains);
    const index size = places.size(), most = std::min(budget, size);
    if (gains.rows <= own_delays) // few paths have fewer beams than antennas
        gains = along(gains, span_of(gains));
    matrix heard = times(
        plain(overlaps(places.data(), size, paths.delays, paths.count, paths.rolloff)), gains);
    std::vector<double> fresh(size, 1.0), basis(most * size), chosen;
    for (index step = 0; step < most; ++step) {
        index best = -1;
        double worth = -1;
        for (index p = 0; p < size; ++p)
            if (fresh[p] > least_fresh)
                if (const double w = dot(heard, p, heard, p).real() / fresh[p]; w > worth)
                    best = p, worth = w;
        if (best < 0 || (step && worth < least_worth))
            break;
        chosen.push_back(places[best]);
        double* row = &basis[step * size];
        pulse_overlaps(places.data(), size, &places[best], 1, paths.rolloff, row);
        for (index s = 0; s < step; ++s)
            for (index p = 0; p < size; ++p)
                row[p] -= basis[s * size + best] * basis[s * size + p];
        const double scale = 1 / std::sqrt(fresh[best]);
        for (index p = 0; p < size; ++p) {
            row[p] *= scale;
            if (p != best)
                add_row(heard, p, -row[p] * scale, heard, best);
            const bool too_far = std::abs(places[p] - places[best]) > max_delay - 1;
            fresh[p] = too_far ? 0 : fresh[p] - row[p] * row[p];
        }
    }
    std::sort(chosen.begin(), chosen.end());
    return chosen;
}

/// The normal equations, with an unknown for each position and beam.
void weights(const path_set& paths, const weights_request& asked, cdouble* out)
{
    const index count = asked.count, length = asked.lags;
    const matrix gains = import_rows(paths.gains, paths.count, paths.antennas, 1);
    const matrix beams = span_of(gains), seen = along(gains, beams);
    const index rank = beams.rows, size = count * rank, width = padded<double>(length);
    std::fill_n(out, paths.antennas * count, cdouble());
    if (!rank)
        return;

    // Row l rank + b is the response to beam b at position l.
    matrix system(size, length);
    std::vector<double> arrivals(count * paths.count);
    for (index i = 0; i < index(arrivals.size()); ++i)
        arrivals[i] = paths.delays[i % paths.count] - asked.positions[i / paths.count];
    buffer<double> pulses(arrivals.size() * width);
    raised_cosines(arrivals.data(), arrivals.size(), asked.first_lag, width, paths.rolloff,
                   pulses.data(), nullptr);
    offsets gain_at(paths.count), pulse_at(paths.count);
    for (index i = 0; i < index(paths.count); ++i)
        gain_at[i] = 2 * i * seen.half, pulse_at[i] = i * width;
    for (index l = 0; l < count; ++l)
        for (index part = 0; part < 2; ++part)
            multiply(product<double>{seen.re(0) + part * seen.half, 1, gain_at.data(),
                                     &pulses[l * paths.count * width], pulse_at.data(),
                                     system.re(l * rank) + part * width, 2 * width, rank, length,
                                     index(paths.count)});

    const matrix columns = transpose(system, true),
                 penalty = overlaps(asked.positions, count, asked.positions, count, paths.rolloff);
    matrix normal(size, size), x(1, size);
    constexpr index strip = 8; // only the upper triangle is needed
    for (index row = 0; row < size; row += strip)
        accumulate(normal, 1, plain(system), columns, row, std::min(size, row + strip), row);
    for (index i = 0; i < size; ++i) {
        normal.add(i, i, asked.loading * asked.ridge);
        for (index j = i; j < size; j += rank)
            normal.add(i, j, asked.loading * penalty(i / rank, j / rank));
        x.set(0, i, columns(-asked.first_lag, i));
    }
    cholesky(normal, asked.loading * asked.ridge);
    solve_row(normal, x);
    matrix mix(rank, count);
    for (index i = 0; i < size; ++i)
        mix.set(i % rank, i / rank, x(0, i));
    export_rows(times(adjoint(beams), mix), 1, out);
}

} // namespace fractional
} // namespace
} // namespace gr::dam
