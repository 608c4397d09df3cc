// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

#include <gnuradio/dam/ldpc.h>

namespace gr::dam
{
namespace
{

/// The first rows and parity columns form a core that is solved together. Each later row has a
/// parity column of its own.
constexpr index core_rows = 4;
/// The first columns are never sent.
constexpr index punctured_columns = 2;

/// to[i] ^= from[(i + shift) % size].
void add_shifted(std::uint8_t* to, const std::uint8_t* from, index shift, index size)
{
    for (index i = 0; i < size - shift; ++i)
        to[i] ^= from[i + shift];
    for (index i = 0; i < shift; ++i)
        to[size - shift + i] ^= from[i];
}

/// Fills the parity columns of `word`, which start as zeros.
void add_parity(const ldpc_graph& g, std::uint8_t* word, std::vector<std::uint8_t>& sum)
{
    const index z = g.lifting;
    const auto add_row = [&](index row) {
        for (const ldpc_edge& e : g.rows[row])
            add_shifted(sum.data(), word + e.column * z, e.shift, z);
    };
    const auto solve = [&](index column, index shift) {
        add_shifted(word + column * z, sum.data(), (z - shift) % z, z);
        std::fill(sum.begin(), sum.end(), 0);
    };
    // In the sum of the core's rows, all parity cancels but one shift of the first column.
    index shift = 0;
    for (index row = 0; row < core_rows; ++row) {
        add_row(row);
        for (const ldpc_edge& e : g.rows[row])
            shift ^= e.column == g.systematic ? e.shift : 0;
    }
    solve(g.systematic, shift);
    // After that, a row's last column is its only unknown. The core's last row has none.
    for (index row = 0; row < index(g.rows.size()); ++row) {
        if (row != core_rows - 1) {
            add_row(row);
            solve(g.rows[row].back().column, g.rows[row].back().shift);
        }
    }
}

} // namespace

ldpc::ldpc(const std::int64_t* edges, std::size_t count, std::size_t systematic,
           std::size_t lifting, std::size_t k, std::size_t n)
{
    auto g = std::make_shared<ldpc_graph>();
    g->systematic = systematic, g->lifting = lifting, g->k = k, g->n = n;
    const index z = lifting;
    if (!count || !z || !k || !n || k > systematic * lifting)
        throw std::invalid_argument("the code's sizes do not fit its base graph");
    for (const std::int64_t* e = edges; e < edges + 3 * count; e += 3) {
        if (e[0] == index(g->rows.size()))
            g->rows.emplace_back();
        if (g->rows.empty() || e[0] + 1 != index(g->rows.size()) || e[1] < 0 || e[2] < 0 ||
            e[1] > g->systematic + std::max<index>(e[0], core_rows - 1) ||
            index(g->rows.back().size()) == most_ldpc_degree)
            throw std::invalid_argument("the base graph is not of the standard's form");
        g->rows.back().push_back({index(e[1]), index(e[2] % z)});
    }
    if (index(g->rows.size()) < core_rows)
        throw std::invalid_argument("the base graph has too few rows");

    // Rate matching reads round a ring that leaves out the punctured columns and the filler.
    const index end = (g->systematic + g->rows.size()) * z, start = punctured_columns * z;
    index last = 0;
    for (index done = 0, at = start; done < g->n;) {
        if (at >= g->k && at < g->systematic * z)
            at = g->systematic * z;
        const index run = std::min({g->n - done, z - at % z, (at < g->k ? g->k : end) - at});
        g->runs.push_back({at / z, at % z, run});
        last = std::max(last, at / z);
        done += run, at = at + run == end ? start : at + run;
    }
    // A row whose parity is never sent can say nothing.
    g->rows.resize(std::max(core_rows, last + 1 - g->systematic));
    d_graph = g;
}

std::size_t ldpc::k() const { return d_graph->k; }
std::size_t ldpc::n() const { return d_graph->n; }

void ldpc::encode(const std::uint8_t* bits, std::size_t blocks, std::uint8_t* code) const
{
    const ldpc_graph& g = *d_graph;
    std::vector<std::uint8_t> word(g.columns() * g.lifting), sum(g.lifting);
    for (std::size_t b = 0; b < blocks; ++b) {
        std::fill(std::copy_n(bits + b * g.k, g.k, word.begin()), word.end(), 0);
        add_parity(g, word.data(), sum);
        for (const ldpc_run& run : g.runs)
            code = std::copy_n(&word[run.column * g.lifting + run.first], run.count, code);
    }
}

void ldpc::decode(const float* llrs, std::size_t blocks, int most_iterations, std::uint8_t* bits,
                  bool* converged) const
{
    active_kernels().decode(*d_graph, llrs, blocks, most_iterations, bits, converged);
}

std::uint32_t crc24(const std::uint8_t* bytes, std::size_t count)
{
    static const auto table = [] {
        constexpr std::uint32_t polynomial = 0x1800063; // D^24 + D^23 + D^6 + D^5 + D + 1
        std::array<std::uint32_t, 256> made{};
        for (std::uint32_t byte = 0; byte < 256; ++byte) {
            made[byte] = byte << 16;
            for (int bit = 0; bit < 8; ++bit)
                made[byte] = made[byte] << 1 ^ (made[byte] >> 23) * polynomial;
        }
        return made;
    }();
    std::uint32_t sum = 0;
    for (std::size_t i = 0; i < count; ++i)
        sum = (sum << 8 & 0xFFFFFF) ^ table[sum >> 16 ^ bytes[i]];
    return sum;
}

} // namespace gr::dam
