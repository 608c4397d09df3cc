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

/// (delays, K): the taps of a path at each delay.
matrix pulses_at(const std::vector<double>& delays, index taps, double rolloff)
{
    std::vector<double> values(delays.size() * taps);
    raised_cosines(delays.data(), delays.size(), 0, taps, rolloff, values.data(), nullptr);
    matrix pulses(delays.size(), taps);
    for (index p = 0; p < pulses.rows; ++p)
        std::copy_n(&values[p * taps], taps, pulses.re(p));
    return pulses;
}

/// Of rays or clusters.
template <typename Items>
std::vector<double> delays_of(const Items& items)
{
    std::vector<double> delays;
    delays.reserve(items.size());
    for (const auto& item : items)
        delays.push_back(item.delay);
    return delays;
}

delay_table tabulate(const matrix& pilot, index users, double scale, double rolloff)
{
    delay_table table;
    table.users = users, table.taps = pilot.rows / users, table.samples = pilot.cols;
    table.pilot = pilot, table.scale = scale, table.rolloff = rolloff, table.real = is_real(pilot);
    const index stride = user_stride(table);
    table.atoms = matrix((users * stride - 1) * oversampling + 1, table.samples);

    // Delays that are whole taps apart have the same pulse, shifted. These are the last ones'.
    std::vector<double> last_delays(oversampling);
    for (index phase = 0; phase < oversampling; ++phase)
        last_delays[phase] = stride - 1 - margin + double(phase) / oversampling;
    const matrix pulses = pulses_at(last_delays, table.taps + stride - 1, rolloff);

    // The pulses are real, so both halves of the pilot's rows go through one real product. Each
    // UE's pulses meet only its own pilot, so none reaches into the next UE's window.
    offsets tap(table.taps), row(table.taps);
    for (index k = 0; k < table.taps; ++k)
        tap[k] = k, row[k] = 2 * k * pilot.half;
    for (index u = 0; u < users; ++u)
        for (index phase = 0; phase < oversampling; ++phase)
            multiply(product<double>{
                pulses.re(phase) + stride - 1, -1, tap.data(), pilot.re(u * table.taps), row.data(),
                table.atoms.re(u * stride * oversampling + phase), 2 * pilot.half * oversampling,
                phase ? stride - 1 : stride, (table.real ? 1 : 2) * pilot.half, table.taps});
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
    constexpr double scales[points] = {-1. / 120, 1. / 24, -1. / 12, 1. / 12, -1. / 24, 1. / 120};
    const double place = (delay + margin) * oversampling;
    const index first = index(place) - 2;
    // Each weight is the product of the distances to the points before it, and to those after it.
    double value[points], derivative[points], before = 1, before_slope = 0;
    DAM_UNROLL
    for (int i = 0; i < points; ++i) {
        value[i] = before, derivative[i] = before_slope;
        before_slope = before_slope * (place - first - i) + before * oversampling;
        before *= place - first - i;
    }
    double after = 1, after_slope = 0;
    DAM_UNROLL
    for (int i = points - 1; i >= 0; --i) {
        derivative[i] = (derivative[i] * after + value[i] * after_slope) * scales[i];
        value[i] *= after * scales[i];
        after_slope = after_slope * (place - first - i) + after * oversampling;
        after *= place - first - i;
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
