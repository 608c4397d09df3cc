// SPDX-License-Identifier: GPL-3.0-or-later
// Layered min-sum decoding in 16-bit integers. docs/theory/coding.md has the equations.
//
// The Z checks of one base-graph row share no bit, so a vector works on many at once. A column's
// beliefs are followed by a copy, which lets a cyclic shift be a plain load. It has two such
// places, so that a row can read one while it writes the other.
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
          d_stride(2 * d_width + lanes<soft>), d_beliefs(2 * g.columns() * d_stride),
          d_sums(g.columns() * g.lifting), d_columns(g.columns())
    {
        index edges = 0;
        for (const auto& row : g.rows)
            edges += row.size();
        d_messages.resize(edges * d_width);
        for (index c = 0; c < g.columns(); ++c)
            d_columns[c] = {&d_beliefs[2 * c * d_stride], &d_beliefs[(2 * c + 1) * d_stride], 0};
        for (index lane = 0; lane < lanes<soft>; ++lane)
            d_tail[lane] = d_width - lanes<soft> + lane < g.lifting ? -1 : 0;
    }

    bool decode(const float* llrs, int most_iterations, std::uint8_t* bits)
    {
        start(llrs);
        for (int left = most_iterations - 1; left >= 0; --left) {
            soft* messages = d_messages.data();
            for (const auto& row : d_g.rows) {
                (this->*updates(std::make_index_sequence<most_ldpc_degree>())[row.size() - 1])(
                    row, messages);
                messages += row.size() * d_width;
            }
            if (const bool met = checks_met(); (met || !left) && decide(bits))
                return met;
        }
        return false;
    }

private:
    struct column {
        soft *now, *next;
        index turn; ///< it is stored in the order in which its last row read it
    };

    const ldpc_graph& d_g;
    index d_width, d_stride;
    buffer<soft> d_beliefs, d_messages;
    buffer<float> d_sums;
    std::vector<column> d_columns;
    softs d_tail; ///< the lanes of a row's last vector that are checks

    const soft* beliefs(const ldpc_edge& edge) const
    {
        const column& c = d_columns[edge.column];
        const index moved = edge.shift - c.turn;
        return c.now + (moved < 0 ? moved + d_g.lifting : moved);
    }

    bool checks_met() const
    {
        for (const auto& row : d_g.rows) {
            const soft* from[most_ldpc_degree];
            const index degree = row.size();
            for (index e = 0; e < degree; ++e)
                from[e] = beliefs(row[e]);
            softs unmet = {};
            for (index i = 0; i < d_width; i += lanes<soft>) {
                softs signs = {};
                for (index e = 0; e < degree; ++e)
                    signs ^= load(from[e] + i);
                unmet |= i + lanes<soft> < d_width ? signs : signs & d_tail;
            }
            for (index lane = 0; lane < lanes<soft>; ++lane)
                if (unmet[lane] < 0)
                    return false;
        }
        return true;
    }

    /// Writes the information bits. Returns whether there is a belief about each.
    bool decide(std::uint8_t* __restrict bits) const
    {
        soft undecided = 0;
        for (index first = 0, c = 0; first < d_g.k; first += d_g.lifting, ++c) {
            const soft* belief = beliefs({c, 0});
            for (index i = 0, end = std::min(d_g.lifting, d_g.k - first); i < end; ++i)
                bits[first + i] = belief[i] < 0, undecided |= belief[i] == 0;
        }
        return !undecided;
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
            soft* fresh = d_columns[c].now;
#pragma omp simd
            for (index i = 0; i < z; ++i) {
                const int value = int(sums[i] + (sums[i] < 0 ? -0.5f : 0.5f));
                fresh[i] = soft(value > surest ? surest : value < -surest ? -surest : value);
            }
            std::copy_n(fresh, z, fresh + z), d_columns[c].turn = 0;
        }
        std::fill(d_messages.begin(), d_messages.end(), 0);
    }

    /// `update` for each degree from 1: a fixed one keeps a layer's inputs in registers.
    using updater = void (layered_decoder::*)(const std::vector<ldpc_edge>&, soft*);
    template <std::size_t... Less>
    static const updater* updates(std::index_sequence<Less...>)
    {
        static constexpr updater table[] = {&layered_decoder::update<Less + 1>...};
        return table;
    }

    /// One layer.
    template <index degree>
    void update(const std::vector<ldpc_edge>& row, soft* messages)
    {
        const index z = d_g.lifting, width = d_width;
        const soft* from[degree];
        soft* to[degree];
        for (index e = 0; e < degree; ++e) {
            column& c = d_columns[row[e].column];
            from[e] = beliefs(row[e]), to[e] = c.next;
            std::swap(c.now, c.next), c.turn = row[e].shift;
        }
        for (index i = 0; i < width; i += lanes<soft>, messages += degree * lanes<soft>) {
            softs inputs[most_ldpc_degree], signs = {};
            softs first = every(surest), second = first, third = first;
            DAM_UNROLL
            for (index e = 0; e < degree; ++e) {
                inputs[e] = load(from[e] + i) - load(messages + e * lanes<soft>);
                const softs size = inputs[e] < 0 ? -inputs[e] : inputs[e];
                third = smaller(third, larger(second, size));
                second = smaller(second, larger(first, size));
                first = smaller(first, size);
                signs ^= inputs[e];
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
                store(to[e] + i, inputs[e] + message), store(to[e] + z + i, inputs[e] + message);
            }
        }
        // A last vector that is not full has run over the copy's start.
        for (index e = 0; z < width && e < degree; ++e)
            store(to[e] + z, load(to[e]));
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
