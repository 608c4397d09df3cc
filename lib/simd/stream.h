// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vector.h"

namespace gr::dam
{
namespace
{

void run_spread(spread_state& s, const sample* in, index count, sample* out)
{
    sample* fresh = s.line.data() + s.memory;
    for (index done = 0; done < count; done += stream_piece) {
        const index n = std::min(stream_piece, count - done);
        std::copy_n(in + done, n, fresh);
        multiply(product<float>{reinterpret_cast<const float*>(fresh), 2, s.symbol_at.data(),
                                s.weights.data(), s.weight_at.data(),
                                reinterpret_cast<float*>(out + done * s.antennas), 2 * s.antennas,
                                n, 2 * s.antennas, index(s.symbol_at.size()),
                                reinterpret_cast<float*>(out + done * s.antennas), 2 * s.antennas});
        std::memmove(s.line.data(), s.line.data() + n, s.memory * sizeof(sample));
    }
}

/// Projects the antennas onto the channel's few spatial directions, then filters only those.
void run_combine(combine_state& s, const sample* in, index count, sample* out)
{
    const index width = s.width, group = s.group;
    float* fresh = s.line.data() + s.memory * width;
    for (index done = 0; done < count; done += stream_piece) {
        const index n = std::min(stream_piece, count - done), groups = (n + group - 1) / group;
        const float* from = reinterpret_cast<const float*>(in + done * s.antennas);
        multiply<true>(product<float>{from, 2 * s.antennas, s.input_at.data(), s.spatial.data(),
                                      s.spatial_at.data(), s.halves.data(), 2 * width, n, 2 * width,
                                      s.antennas, from, 2 * s.antennas});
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
        multiply<true>(product<float>{fresh, group * width, s.line_at.data(), s.temporal.data(), s.temporal_at.data(),
                                      s.output.data(), 2 * group, groups, 2 * group, index(s.line_at.size())});
        std::copy_n(s.output.data(), 2 * n, reinterpret_cast<float*>(out + done));
        std::memmove(s.line.data(), s.line.data() + n * width, s.memory * width * sizeof(float));
    }
}

void run_resample(const sample* in, index length, const float* bank, index phases, index width,
                  double start, double step, sample* out, index count)
{
    const float* values = reinterpret_cast<const float*>(in);
    for (index i = 0; i < count; ++i) {
        const double time = std::clamp(start + i * step, -2.0 * width, length + 2.0 * width);
        const double whole = std::floor(time);
        const float* weights = bank + index((time - whole) * phases + 0.5) * width;
        const index first = index(whole) - width / 2 + 1, end = std::min(width, length - first);
        float re = 0, im = 0;
#pragma omp simd reduction(+ : re, im) simdlen(8)
        for (index j = std::max<index>(0, -first); j < end; ++j)
            re += weights[j] * values[2 * (first + j)],
                im += weights[j] * values[2 * (first + j) + 1];
        out[i] = {re, im};
    }
}

} // namespace
} // namespace gr::dam
