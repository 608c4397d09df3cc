// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vector/vector.h"

namespace gr::dam
{
namespace
{

/// out[i] = sum_j weights[j] in[first + i step + j]. Dealing the input out to `step` rows makes
/// each weight's inputs consecutive, so a vector holds many outputs and needs no sum across it.
void decimate(const sample* in, index length, const float* weights, index width, index first,
              index step, sample* out, index count)
{
    const index row = stream_piece + width / step + 1 + lanes<float>;
    buffer<sample> dealt(step * row);
    offsets weight_at(width), input_at(width);
    for (index j = 0; j < width; ++j)
        weight_at[j] = j, input_at[j] = 2 * (j % step * row + j / step);
    for (index done = 0; done < count; done += stream_piece, first += stream_piece * step) {
        const index n = std::min(stream_piece, count - done), span = n + width / step + 1;
        for (index phase = 0; phase < step; ++phase)
            for (index i = 0, at = first + phase; i < span; ++i, at += step)
                dealt[phase * row + i] = at >= 0 && at < length ? in[at] : sample();
        multiply(product<float>{weights, 0, weight_at.data(),
                                reinterpret_cast<const float*>(dealt.data()), input_at.data(),
                                reinterpret_cast<float*>(out + done), 0, 1, 2 * n, width});
    }
}

void run_resample(const sample* in, index length, const float* bank, index phases, index width,
                  double start, double step, sample* out, index count)
{
    if (step >= 1 && step <= 16 && step == std::floor(step) && count >= 32 &&
        std::abs(start) < 1e15) {
        const double whole = std::floor(start);
        return decimate(in, length, bank + index((start - whole) * phases + 0.5) * width, width,
                        index(whole) - width / 2 + 1, index(step), out, count);
    }
    const float* values = reinterpret_cast<const float*>(in);
    for (index i = 0; i < count; ++i) {
        const double time = std::clamp(start + i * step, -2.0 * width, length + 2.0 * width);
        const double whole = std::floor(time);
        const float* weights = bank + index((time - whole) * phases + 0.5) * width;
        const index first = index(whole) - width / 2 + 1, end = std::min(width, length - first);
        constexpr auto lane = std::make_index_sequence<lanes<float>>();
        vec<float> sum = {};
        index j = std::max<index>(0, -first);
        for (; j + lanes<float> <= end; j += lanes<float>) {
            const float* from = values + 2 * (first + j);
            const vec<float> w = load(weights + j);
            sum +=
                doubled<0>(w, lane) * load(from) + doubled<1>(w, lane) * load(from + lanes<float>);
        }
        sample rest;
        for (; j < end; ++j)
            rest += weights[j] * in[first + j];
        typedef float quad __attribute__((vector_size(16)));
        quad parts[lanes<float> / 4], folded = {};
        __builtin_memcpy(parts, &sum, sizeof sum);
        for (const quad part : parts)
            folded += part;
        out[i] = rest + sample(folded[0] + folded[2], folded[1] + folded[3]);
    }
}

} // namespace
} // namespace gr::dam
