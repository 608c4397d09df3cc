// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vector/vector.h"

namespace gr::dam
{
namespace
{

/// With Bypass, writes past the cache: a line that is only written need not be read first.
template <bool Bypass>
inline void put(float* to, vec<float> v)
{
#if defined(__x86_64__) && DAM_VECTOR_BYTES == 64
    if constexpr (Bypass)
        return _mm512_stream_ps(to, v);
#elif defined(__x86_64__) && DAM_VECTOR_BYTES == 32
    if constexpr (Bypass)
        return _mm256_stream_ps(to, v);
#endif
    store(to, v);
}

/// R symbols by V vectors of antennas, at three multiplications a complex product:
///     w s = Re w (Re s + Im s) (1 + j) - (Re w + Im w) Im s + j (Im w - Re w) Re s.
/// The first term is the same in both parts, so one vector of it serves two of the output.
template <int R, int V, bool Bypass>
void spread_tile(const spread_state& s, index row, index col, float* out)
{
    constexpr int H = (V + 1) / 2;
    constexpr index width = lanes<float>;
    const index count = s.delays.size(), length = 2 * s.antennas;
    vec<float> shared[R][H] = {}, sum[R][V];
    for (index l = 0; l < count; ++l) {
        const float *weights = &s.real_parts[l * s.row / 2 + col / 2],
                    *symbols = &s.sums[s.memory + row - s.delays[l]];
        DAM_UNROLL
        for (int r = 0; r < R; ++r) {
            DAM_UNROLL
            for (int h = 0; h < H; ++h)
                shared[r][h] += symbols[r] * load(weights + h * width);
        }
    }
    DAM_UNROLL
    for (int r = 0; r < R; ++r) {
        DAM_UNROLL
        for (int v = 0; v < V; ++v)
            sum[r][v] = v % 2 ? doubled<1>(shared[r][v / 2], std::make_index_sequence<width>())
                              : doubled<0>(shared[r][v / 2], std::make_index_sequence<width>());
    }
    for (index l = 0; l < count; ++l) {
        const float *weights = &s.crossed[l * s.row + col],
                    *symbols = &s.swapped[2 * (s.memory + row - s.delays[l])];
        DAM_UNROLL
        for (int r = 0; r < R; ++r) {
            DAM_UNROLL
            for (int v = 0; v < V; ++v)
                sum[r][v] += broadcast<true>(symbols + 2 * r) * load(weights + v * width);
        }
    }
    out += row * length + col;
    DAM_UNROLL
    for (int r = 0; r < R; ++r, out += length) {
        DAM_UNROLL
        for (int v = 0; v < V; ++v) {
            if (Bypass || col + (v + 1) * width <= length)
                put<Bypass>(out + v * width, sum[r][v]);
            else
                store_part(out + v * width, sum[r][v], length - col - v * width);
        }
    }
}

template <int R, bool Bypass>
void spread_rows(const spread_state& s, index row, float* out)
{
    index col = 0;
    if constexpr (many_registers)
        for (; 2 * s.antennas - col > 3 * lanes<float>; col += 4 * lanes<float>)
            spread_tile<R, 4, Bypass>(s, row, col, out);
    for (; 2 * s.antennas - col > lanes<float>; col += 2 * lanes<float>)
        spread_tile<R, 2, Bypass>(s, row, col, out);
    if (col < 2 * s.antennas)
        spread_tile<R, 1, Bypass>(s, row, col, out);
}

void run_spread(spread_state& s, const sample* in, index count, sample* out)
{
    constexpr int tall = 6;
    const bool aligned = reinterpret_cast<std::uintptr_t>(out) % widest_vector == 0 &&
                         padded<sample>(s.antennas) == s.antennas;
    const auto rows = aligned && count * s.antennas >= (1 << 17) ? spread_rows<tall, true>
                                                                 : spread_rows<tall, false>;
    for (index done = 0; done < count; done += stream_piece) {
        const index n = std::min(stream_piece, count - done);
        const float* from = reinterpret_cast<const float*>(in + done);
        float *sums = &s.sums[s.memory], *swapped = &s.swapped[2 * s.memory],
              *to = reinterpret_cast<float*>(out + done * s.antennas);
#pragma omp simd
        for (index i = 0; i < n; ++i)
            sums[i] = from[2 * i] + from[2 * i + 1], swapped[2 * i] = from[2 * i + 1],
            swapped[2 * i + 1] = from[2 * i];
        index row = 0;
        for (; row + tall <= n; row += tall)
            rows(s, row, to);
        for (; row < n; ++row)
            spread_rows<1, false>(s, row, to);
        std::memmove(s.sums.data(), s.sums.data() + n, s.memory * sizeof(float));
        std::memmove(s.swapped.data(), s.swapped.data() + 2 * n, s.memory * sizeof(sample));
    }
#ifdef __x86_64__
    _mm_sfence();
#endif
}

/// As one real product: a stream's real part weighs its beam, and its imaginary part j times that.
void run_mix(const sample* streams, index rank, index length, const sample* beams, index antennas,
             sample* out, index count)
{
    const index width = padded<float>(2 * antennas);
    buffer<float> rows(2 * rank * width);
    offsets stream_at, row_at;
    for (index r = 0; r < rank; ++r) {
        float *beam = &rows[2 * r * width], *turned = beam + width;
        for (index m = 0; m < antennas; ++m) {
            const sample weight = beams[r * antennas + m];
            beam[2 * m] = weight.real(), beam[2 * m + 1] = weight.imag();
            turned[2 * m] = -weight.imag(), turned[2 * m + 1] = weight.real();
        }
        for (index part = 0; part < 2; ++part) {
            stream_at.push_back(2 * r * length + part);
            row_at.push_back((2 * r + part) * width);
        }
    }
    multiply(product<float>{reinterpret_cast<const float*>(streams), 2, stream_at.data(),
                            rows.data(), row_at.data(), reinterpret_cast<float*>(out), 2 * antennas,
                            count, 2 * antennas, 2 * rank});
}

/// Projects the antennas onto the channel's few spatial directions, then filters only those.
void run_combine(combine_state& s, const sample* in, index count, sample* out)
{
    const index width = s.width, group = s.group;
    float* fresh = s.line.data() + s.memory * width;
    for (index done = 0; done < count; done += stream_piece) {
        const index n = std::min(stream_piece, count - done), groups = (n + group - 1) / group;
        const float* from = reinterpret_cast<const float*>(in + done * s.antennas);
        multiply<true, true>(product<float>{from, 2 * s.antennas, s.input_at.data(),
                                            s.spatial.data(), s.spatial_at.data(), s.halves.data(),
                                            2 * width, n, 2 * width, s.antennas});
        // The halves are x Re(g) and x Im(g); the projection is the first plus j times the second.
        for (index i = 0; i < n; ++i) {
            const float* a = &s.halves[2 * i * width];
            for (index c = 0; c < width; c += lanes<float>) {
                const vec<float> b = load(a + width + c);
                const auto pairs = reinterpret_cast<vec<std::uint64_t>>(b);
                const auto turned = ((pairs << 32) | (pairs >> 32)) ^ 0x80000000u;
                store(fresh + i * width + c, load(a + c) + reinterpret_cast<vec<float>>(turned));
            }
        }
        std::fill(fresh + n * width, fresh + groups * group * width, 0.0f);
        multiply<true>(product<float>{fresh, group * width, s.line_at.data(), s.temporal.data(),
                                      s.temporal_at.data(), s.output.data(), 2 * group, groups,
                                      2 * group, index(s.line_at.size())});
        std::copy_n(s.output.data(), 2 * n, reinterpret_cast<float*>(out + done));
        std::memmove(s.line.data(), s.line.data() + n * width, s.memory * width * sizeof(float));
    }
}

} // namespace
} // namespace gr::dam
