// SPDX-License-Identifier: GPL-3.0-or-later
// Layered min-sum decoding in 16-bit integers. docs/coding.md has the equations.
//
// The Z checks of one base-graph row share no bit, so a vector works on many at once. A column's
// beliefs are followed by a copy of their start, which lets a cyclic shift be a plain load.
#pragma once

#include "vector/vector.h"

namespace gr::dam
{
namespace
{

using soft = std::int16_t;
using softs = vec<soft>;

/// Integer steps in one unit of log-likelihood.
constexpr float soft_unit = 16;
/// Inputs and messages stop here, so that a belief, the sum of at most 31 of them, fits 16 bits.
constexpr soft surest = 1000;
/// Two inputs of equal size give a check an output smaller by log 2. The correction falls in a
/// straight line from this, by a quarter of their difference.
constexpr soft tie_correction = 11;

inline softs smaller(softs a, softs b) { return a < b ? a : b; }
inline softs larger(softs a, softs b) { return a > b ? a : b; }
inline softs every(soft value) { return softs{} + value; }

/// The size of a check's output for two inputs of these sizes.
inline softs joined(softs a, softs b)
{
    const softs low = smaller(a, b), high = larger(a, b), top = every(tie_correction);
    return larger(low - larger(top - ((high - low) >> 2), softs{}) +
                      larger(top - ((high + low) >> 2), softs{}),
                  softs{});
}

class layered_decoder
{
public:
    explicit layered_decoder(const ldpc_graph& g)
        : d_g(g), d_width((g.lifting + lanes<soft> - 1) / lanes<soft> * lanes<soft>),
          d_stride(2 * d_width + lanes<soft>), d_beliefs(g.columns() * d_stride),
          d_fresh(most_ldpc_degree * d_stride), d_sums(g.columns() * g.lifting)
    {
        index edges = 0;
        for (const auto& row : g.rows)
            edges += row.size();
        d_messages.resize(edges * d_width);
        d_turns.resize(g.columns());
        for (index lane = 0; lane < lanes<soft>; ++lane)
            d_tail[lane] = d_width - lanes<soft> + lane < g.lifting ? -1 : 0;
    }

    bool decode(const float* llrs, int most_iterations, std::uint8_t* bits)
    {
        start(llrs);
        bool met = false;
        for (int iteration = 0; iteration < most_iterations && !met; ++iteration) {
            soft* messages = d_messages.data();
            met = true;
            for (const auto& row : d_g.rows)
                met &=
                    (this->*updates(std::make_index_sequence<most_ldpc_degree>())[row.size() - 1])(
                        row, messages),
                    messages += row.size() * d_width;
        }
        bool undecided = false;
        for (index first = 0, c = 0; first < d_g.k; first += d_g.lifting, ++c) {
            const soft* belief = &d_beliefs[c * d_stride + offset(c, 0)];
            for (index i = 0, end = std::min(d_g.lifting, d_g.k - first); i < end; ++i)
                bits[first + i] = belief[i] < 0, undecided |= belief[i] == 0;
        }
        return met && !undecided;
    }

private:
    const ldpc_graph& d_g;
    index d_width, d_stride;
    buffer<soft> d_beliefs, d_fresh, d_messages;
    buffer<float> d_sums;
    offsets d_turns; ///< each column is stored in the order in which its last row read it
    softs d_tail;    ///< the lanes of a row's last vector that are checks

    index offset(index column, index shift) const
    {
        const index moved = shift - d_turns[column];
        return moved < 0 ? moved + d_g.lifting : moved;
    }

    /// Makes `values` a column's beliefs, twice over.
    void keep(index column, const soft* values, index turn)
    {
        soft* to = &d_beliefs[column * d_stride];
        const index width = d_width;
        for (const index copy : {index(0), d_g.lifting})
            for (index i = 0; i < width; i += lanes<soft>)
                store(to + copy + i, load(values + i));
        d_turns[column] = turn;
    }

    void start(const float* llrs)
    {
        const index z = d_g.lifting;
        std::fill(d_sums.begin(), d_sums.end(), 0.0f);
        std::fill(d_sums.begin() + d_g.k, d_sums.begin() + d_g.systematic * z, surest);
        int bad = 0;
        for (const ldpc_run& run : d_g.runs) {
            float* sums = &d_sums[run.column * z + run.first];
#pragma omp simd reduction(| : bad)
            for (index i = 0; i < run.count; ++i) {
                const float value = llrs[i] * soft_unit, below = value < surest ? value : surest;
                bad |= value != value;
                sums[i] += below > -surest ? below : -surest;
            }
            llrs += run.count;
        }
        if (bad)
            throw std::invalid_argument("llrs holds NaN");
        for (index c = 0; c < d_g.columns(); ++c) {
            const float* sums = &d_sums[c * z];
            soft* fresh = d_fresh.data();
#pragma omp simd
            for (index i = 0; i < z; ++i) {
                const int value = int(sums[i] + (sums[i] < 0 ? -0.5f : 0.5f));
                fresh[i] = soft(value > surest ? surest : value < -surest ? -surest : value);
            }
            keep(c, fresh, 0);
        }
        std::fill(d_messages.begin(), d_messages.end(), 0);
    }

    /// `update` for each degree from 1: a fixed one keeps a layer's inputs in registers.
    using updater = bool (layered_decoder::*)(const std::vector<ldpc_edge>&, soft*);
    template <std::size_t... Less>
    static const updater* updates(std::index_sequence<Less...>)
    {
        static constexpr updater table[] = {&layered_decoder::update<Less + 1>...};
        return table;
    }

    /// One layer. Returns whether its checks were all met, and it changed no decision.
    template <index degree>
    bool update(const std::vector<ldpc_edge>& row, soft* messages)
    {
        soft* const fresh = d_fresh.data();
        const index stride = d_stride, width = d_width;
        const soft* from[most_ldpc_degree];
        for (index e = 0; e < degree; ++e)
            from[e] = &d_beliefs[row[e].column * d_stride + offset(row[e].column, row[e].shift)];
        softs unsettled = {};
        for (index i = 0; i < width; i += lanes<soft>, messages += degree * lanes<soft>) {
            softs inputs[most_ldpc_degree], signs = {}, faults = {};
            softs first = every(surest), second = first, third = first;
            DAM_UNROLL
            for (index e = 0; e < degree; ++e) {
                const softs belief = load(from[e] + i);
                inputs[e] = belief - load(messages + e * lanes<soft>);
                const softs size = inputs[e] < 0 ? -inputs[e] : inputs[e];
                third = smaller(third, larger(second, size));
                second = smaller(second, larger(first, size));
                first = smaller(first, size);
                signs ^= inputs[e], faults ^= belief;
            }
            const softs to_weakest = joined(second, third), to_second = joined(first, third),
                        to_others = joined(first, to_weakest);
            DAM_UNROLL
            for (index e = 0; e < degree; ++e) {
                const softs size = inputs[e] < 0 ? -inputs[e] : inputs[e];
                const softs out = size == first    ? to_weakest
                                  : size == second ? to_second
                                                   : to_others;
                const softs flip = (signs ^ inputs[e]) >> 15, message = (out ^ flip) - flip;
                store(messages + e * lanes<soft>, message);
                store(fresh + e * stride + i, inputs[e] + message);
                faults |= (inputs[e] + message) ^ load(from[e] + i);
            }
            unsettled |= i + lanes<soft> < d_width ? faults : faults & d_tail;
        }
        for (index e = 0; e < degree; ++e)
            keep(row[e].column, &d_fresh[e * d_stride], row[e].shift);
        std::uint64_t parts[sizeof unsettled / 8], any = 0;
        __builtin_memcpy(parts, &unsettled, sizeof unsettled);
        for (const std::uint64_t part : parts)
            any |= part;
        return !(any & 0x8000800080008000);
    }
};

void run_decode(const ldpc_graph& g, const float* llrs, index blocks, int most_iterations,
                std::uint8_t* bits, bool* converged)
{
    layered_decoder decoder(g);
    for (index b = 0; b < blocks; ++b)
        converged[b] = decoder.decode(llrs + b * g.n, most_iterations, bits + b * g.k);
}

} // namespace
} // namespace gr::dam
