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
                                n, 2 * s.antennas, index(s.symbol_at.size())});
        std::memmove(s.line.data(), s.line.data() + n, s.memory * sizeof(sample));
    }
}

/// Projects the antennas onto the channel's few spatial directions, then filters only those.
void run_combine(combine_state& s, const sample* in, index count, sample* out)
{
    const index parts = 2 * s.rank, width = padded<float>(parts);
    for (index done = 0; done < count; done += stream_piece) {
        const index n = std::min(stream_piece, count - done);
        multiply(product<float>{
            reinterpret_cast<const float*>(in + done * s.antennas), 2 * s.antennas,
            s.input_at.data(), s.spatial.data(), s.spatial_at.data(), s.projected.data(), width, n,
            (parts + lanes<float> - 1) / lanes<float> * lanes<float>, 2 * s.antennas});
        for (index p = 0; p < parts; ++p) {
            float* line = &s.lines[p * s.line_length + s.memory];
            for (index i = 0; i < n; ++i)
                line[i] = s.projected[i * width + p];
        }
        const index depth = s.line_at.size();
        multiply(product<float>{s.temporal.data(), depth, s.temporal_at.data(), s.lines.data(),
                                s.line_at.data(), s.output.data(), stream_piece, 2, n, depth});
        for (index i = 0; i < n; ++i)
            out[done + i] = {s.output[i], s.output[stream_piece + i]};
        for (index p = 0; p < parts; ++p) {
            float* line = &s.lines[p * s.line_length];
            std::memmove(line, line + n, s.memory * sizeof(float));
        }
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
