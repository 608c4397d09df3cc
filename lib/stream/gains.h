// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vector/vector.h"

namespace gr::dam
{
namespace
{

/// Finding the entries and multiplying are done a vector at a time; only the look-up is not.
void run_gains(const gain_table& table, sample* values, index count)
{
    const std::int32_t first = table.first, last = table.size - 1, shift = table.shift;
    const float scale = table.scale;
    std::int32_t entries[stream_piece];
    float gains[2 * stream_piece];
    for (index done = 0; done < count; done += stream_piece) {
        const index n = std::min(stream_piece, count - done);
        float* parts = reinterpret_cast<float*>(values + done);
#pragma omp simd
        for (index i = 0; i < n; ++i) {
            const float re = parts[2 * i], im = parts[2 * i + 1];
            const float power = (re * re + im * im) * scale;
            const std::int32_t entry = (__builtin_bit_cast(std::int32_t, power) >> shift) - first;
            entries[i] = entry < 0 ? 0 : entry > last ? last : entry;
        }
        for (index i = 0; i < n; ++i)
            std::memcpy(gains + 2 * i, table.gains + entries[i], sizeof(sample));
#pragma omp simd
        for (index i = 0; i < n; ++i) {
            const float re = parts[2 * i], im = parts[2 * i + 1];
            parts[2 * i] = re * gains[2 * i] - im * gains[2 * i + 1];
            parts[2 * i + 1] = re * gains[2 * i + 1] + im * gains[2 * i];
        }
    }
}

} // namespace
} // namespace gr::dam
