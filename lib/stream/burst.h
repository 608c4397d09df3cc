// SPDX-License-Identifier: GPL-3.0-or-later
// A burst in two steps, which is several times less work than one filter for both:
//     x_m[n] = sum_l weights[m, l] s[n - delays[l]]
//     out[n sps + p, m] = exp(2 pi j cycles (n sps + p)) sum_t pulses[m, p, t] x_m[n - t]
#pragma once

#include "vector/vector.h"

namespace gr::dam
{
namespace
{

void run_burst(const burst_shape& b, const sample* in, index length, sample* out, index count)
{
    const index antennas = b.antennas, sps = b.sps, beams = b.beams, history = b.pulse_taps - 1;
    const index longest = *std::max_element(b.delays, b.delays + beams);
    const index row = padded<sample>(stream_piece + history + 1), wide = row + longest;
    buffer<sample> symbols(2 * wide), mixed(antennas * row), shaped(antennas * sps * stream_piece),
        turns(sps * stream_piece);
    offsets in_order(std::max(2 * beams, history + 1)), symbol_at(2 * beams), past_at(history + 1);
    std::iota(in_order.begin(), in_order.end(), 0);
    for (index l = 0; l < 2 * beams; ++l) // a weight's imaginary part takes j s
        symbol_at[l] = 2 * (l % 2 * wide + longest - b.delays[l / 2]);
    for (index t = 0; t <= history; ++t)
        past_at[t] = 2 * (history - t);
    const cdouble step = std::polar(1.0, 2 * pi * b.cycles);
    cdouble turn = 1;
    for (index i = 0; i < sps * stream_piece; ++i)
        turns[i % sps * stream_piece + i / sps] = sample(turn), turn *= step;
    const auto floats = [](auto* values) {
        return const_cast<float*>(reinterpret_cast<const float*>(values));
    };

    for (index done = 0; done < count; done += stream_piece) {
        const index n = std::min(stream_piece, count - done), first = done - history - longest;
        const index low = std::clamp<index>(-first, 0, wide),
                    high = std::clamp<index>(length - first, low, wide);
        const sample start(std::polar(1.0, 2 * pi * b.cycles * done * sps));
        std::fill_n(symbols.begin(), wide, sample());
        for (index i = low; i < high; ++i)
            symbols[i] = in[first + i] * start;
        for (index i = 0; i < wide; ++i)
            symbols[wide + i] = {-symbols[i].imag(), symbols[i].real()};
        multiply(product<float>{floats(b.weights), 2 * beams, in_order.data(),
                                floats(symbols.data()), symbol_at.data(), floats(mixed.data()),
                                2 * row, antennas, 2 * (n + history), 2 * beams});
        for (index m = 0; m < antennas; ++m)
            multiply(product<float>{b.pulses + m * sps * b.pulse_taps, index(b.pulse_taps),
                                    in_order.data(), floats(&mixed[m * row]), past_at.data(),
                                    floats(&shaped[m * sps * stream_piece]), 2 * stream_piece, sps,
                                    2 * n, history + 1});
        sample* to = out + done * sps * antennas;
        for (index p = 0; p < sps; ++p) {
            const sample* phases = &turns[p * stream_piece];
            for (index m = 0; m < antennas; ++m) {
                sample* values = &shaped[(m * sps + p) * stream_piece];
#pragma omp simd
                for (index i = 0; i < stream_piece; ++i)
                    values[i] *= phases[i];
                for (index i = 0; i < n; ++i)
                    std::memcpy(static_cast<void*>(to + (i * sps + p) * antennas + m), values + i,
                                sizeof(sample));
            }
        }
    }
}

} // namespace
} // namespace gr::dam
