// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

namespace gr::dam
{

struct ldpc_graph;

/// A quasi-cyclic LDPC code of the form of 3GPP TS 38.212. One object may serve many threads.
class ldpc
{
public:
    /// `edges` holds `count` triples (row, column, shift) of the base graph, by rising row. Its
    /// first `systematic` columns of `lifting` bits hold `k` information bits, then zeros.
    ldpc(const std::int64_t* edges, std::size_t count, std::size_t systematic, std::size_t lifting,
         std::size_t k, std::size_t n);

    std::size_t k() const;
    std::size_t n() const;

    /// One bit a byte: k in, n out.
    void encode(const std::uint8_t* bits, std::size_t blocks, std::uint8_t* code) const;

    /// `llrs` are log(P0 / P1), n a block. `converged` says which blocks met every parity check.
    /// Throws std::invalid_argument on a NaN.
    void decode(const float* llrs, std::size_t blocks, int most_iterations, std::uint8_t* bits,
                bool* converged) const;

private:
    std::shared_ptr<const ldpc_graph> d_graph;
};

/// The standard's CRC-24B of `count` bytes.
std::uint32_t crc24(const std::uint8_t* bytes, std::size_t count);

} // namespace gr::dam
