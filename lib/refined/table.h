// SPDX-License-Identifier: GPL-3.0-or-later
// Pulses, and the pilot as heard through them, at any delay.
#pragma once

#include "vector/linalg.h"

namespace gr::dam
{
namespace
{

#define DAM_CONSTANT(type, name, value) constexpr type name = value;
#define DAM_CONSTANTS(name, ...) constexpr double name[] = {__VA_ARGS__};
#include "constants.h"

/// Table rows for each tap of delay, and the taps that a table reaches past the window.
constexpr index oversampling = 8, margin = 2;
/// Searches try every this many table rows.
constexpr index search_step = oversampling / 2;

/// Taps from one UE's first delay to the next UE's, on the table's one axis of delays.
inline index user_stride(const delay_table& table) { return table.taps + 2 * margin; }

/// The UE whose window is nearest to a place on that axis.
inline index user_at(const delay_table& table, double delay)
{
    if (table.users == 1)
        return 0;
    return std::clamp<index>((delay + margin + 0.5) / user_stride(table), 0, table.users - 1);
}

inline double raised_cosine(double t, double rolloff)
{
    const auto sinc = [](double x) { return x == 0 ? 1 : std::sin(pi * x) / (pi * x); };
    const double x = 2 * rolloff * t, below = 1 - x * x;
    return sinc(t) * (std::abs(below) < 1e-8 ? pi / 4 : std::cos(pi / 2 * x) / below);
}

delay_table tabulate(const matrix& pilot, index users, double scale, double rolloff)
{
    delay_table table;
    table.users = users, table.taps = pilot.rows / users, table.samples = pilot.cols;
    table.pilot = pilot, table.scale = scale, table.rolloff = rolloff, table.real = is_real(pilot);
    const index rows = (table.taps - 1 + 2 * margin) * oversampling + 1;
    std::vector<double> pulse(rows);
    for (index i = 0; i < rows; ++i)
        pulse[i] = raised_cosine(double(i) / oversampling, rolloff);
    table.pulses = matrix(rows, table.taps);
    for (index i = 0; i < rows; ++i)
        for (index k = 0; k < table.taps; ++k)
            table.pulses.re(i)[k] = pulse[std::abs(i - (k + margin) * oversampling)];

    // The pulses are real, so both halves of the pilot's rows go through one real product.
    // Each UE's pulses meet only its own pilot, so none reaches into the next UE's window.
    const index user_rows = user_stride(table) * oversampling;
    table.atoms = matrix((users - 1) * user_rows + rows, table.samples);
    offsets tap(table.taps), row(table.taps);
    for (index k = 0; k < table.taps; ++k)
        tap[k] = k, row[k] = 2 * k * pilot.half;
    for (index u = 0; u < users; ++u)
        multiply(product<double>{table.pulses.re(0), 2 * table.pulses.half, tap.data(),
                                 pilot.re(u * table.taps), row.data(),
                                 table.atoms.re(u * user_rows), 2 * pilot.half, rows,
                                 (table.real ? 1 : 2) * pilot.half, table.taps});
    table.typical_energy = energy_of(pilot) / pilot.rows;
    table.search = matrix(table.samples, table.atoms.rows / search_step + 1);
    for (index g = 0; g < table.search.cols; ++g)
        for (index n = 0; n < table.samples; ++n)
            table.search.set(n, g, std::conj(table.atoms(g * search_step, n)));
    return table;
}

delay_table tabulate_pilot(const cdouble* x, index users, index taps, index samples, double rolloff)
{
    const double scale = unit_of(x, users * taps * samples, "pilot holds NaN or infinite values");
    return tabulate(import_rows(x, users * taps, samples, 1 / scale), users, scale, rolloff);
}

/// Writes the row of `table` at `delay` to out[row], and its derivative to out[slope] unless that
/// is negative. Six-point Lagrange interpolation is good to about -90 dB.
void interpolate(const matrix& table, double delay, matrix& out, index row, index slope = -1)
{
    constexpr int points = 6;
    constexpr double denominators[points] = {-120, 24, -12, 12, -24, 120};
    const double place = (delay + margin) * oversampling;
    const index first = index(place) - 2;
    double value[points], derivative[points];
    for (int i = 0; i < points; ++i) {
        value[i] = 1 / denominators[i], derivative[i] = 0;
        for (int j = 0; j < points; ++j) {
            if (j != i) {
                derivative[i] = derivative[i] * (place - first - j) + value[i] * oversampling;
                value[i] *= place - first - j;
            }
        }
    }
    for (index c = 0; c < 2 * table.half; c += lanes<double>) {
        vdouble sum = {}, rise = {};
        for (int i = 0; i < points; ++i) {
            const vdouble v = load(table.re(first + i) + c);
            sum += value[i] * v, rise += derivative[i] * v;
        }
        store(out.re(row) + c, sum);
        if (slope >= 0)
            store(out.re(slope) + c, rise);
    }
}

/// One row of `table` for each ray or cluster.
template <typename Items>
matrix rows_at(const matrix& table, const Items& items)
{
    matrix rows(items.size(), table.cols);
    for (index i = 0; i < rows.rows; ++i)
        interpolate(table, items[i].delay, rows, i);
    return rows;
}

} // namespace
} // namespace gr::dam
