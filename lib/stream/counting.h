// SPDX-License-Identifier: GPL-3.0-or-later
// Noise and error counts. NumPy's would take a third of the simulated link's time.
#pragma once

#include "vector/vector.h"

namespace gr::dam
{
namespace
{

using words = vec<std::uint32_t>;
using floats = vec<float>;

/// The 20-round Threefry-2x32 of Salmon et al. (2011), on a counter in each lane.
inline void threefry(words& x, words& y, std::uint64_t key)
{
    constexpr int turns[8] = {13, 15, 26, 6, 17, 29, 16, 24};
    const std::uint32_t low = key, high = key >> 32, keys[3] = {low, high, 0x1BD11BDA ^ low ^ high};
    x += keys[0], y += keys[1];
#pragma GCC unroll 20
    for (unsigned round = 0; round < 20; ++round) {
        x += y;
        y = ((y << turns[round % 8]) | (y >> (32 - turns[round % 8]))) ^ x;
        if (round % 4 == 3)
            x += keys[(round / 4 + 1) % 3], y += keys[(round / 4 + 2) % 3] + round / 4 + 1;
    }
}

inline floats to_floats(words w)
{
    return __builtin_convertvector(reinterpret_cast<vec<std::int32_t>>(w), floats);
}

/// -log(u), for u uniform in (0, 1), from the top 31 bits of `w`.
inline floats exponential(words w)
{
    // u 2^31 = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
    const words bits =
        reinterpret_cast<words>(to_floats(w >> 1) + 0.5f) + (0x3F800000 - 0x3F3504F3);
    const floats m = reinterpret_cast<floats>((bits & 0x007FFFFF) + 0x3F3504F3);
    const floats t = (m - 1) / (m + 1), s = t * t;
    return to_floats(158 - (bits >> 23)) * 0.69314718f -
           t * (2 + s * (2.0f / 3 + s * (0.4f + s * (2.0f / 7))));
}

void run_noise(sample* values, index count, float deviation, std::uint64_t key, std::uint64_t first)
{
    constexpr index width = lanes<float>;
    words lane;
    for (index i = 0; i < width; ++i)
        lane[i] = i;
    for (index start = -index(first % width); start < count; start += width) {
        const std::uint64_t counter = first + start;
        words x = lane + std::uint32_t(counter), y = words{} + std::uint32_t(counter >> 32);
        threefry(x, y, key);
        // Half of an angle in (-pi, pi), where short series suffice; then the double-angle
        // formulas.
        const floats a = to_floats(y) * float(pi / 4294967296.0), q = a * a;
        const floats sine =
            a * (1 - q / 6 *
                         (1 - q * (1.0f / 20) *
                                  (1 - q * (1.0f / 42) *
                                           (1 - q * (1.0f / 72) * (1 - q * (1.0f / 110))))));
        const floats cosine =
            1 - q / 2 *
                    (1 - q * (1.0f / 12) *
                             (1 - q * (1.0f / 30) *
                                      (1 - q * (1.0f / 56) *
                                               (1 - q * (1.0f / 90) * (1 - q * (1.0f / 132))))));
        float radius[width], re[width], im[width], pairs[2 * width];
        store(radius, exponential(x)), store(re, 1 - 2 * sine * sine), store(im, 2 * sine * cosine);
#pragma omp simd
        for (index i = 0; i < width; ++i) {
            const float size = deviation * std::sqrt(std::abs(radius[i]));
            pairs[2 * i] = size * re[i], pairs[2 * i + 1] = size * im[i];
        }
        // Keeps the products from fusing with the sums, which could round a run's edges
        // differently.
        asm volatile("" : "+m"(pairs));
        if (start >= 0 && start + width <= count) {
            float* to = reinterpret_cast<float*>(values + start);
            store(to, load(to) + load(pairs)),
                store(to + width, load(to + width) + load(pairs + width));
        } else {
            for (index i = std::max<index>(-start, 0); i < std::min(width, count - start); ++i)
                values[start + i] += sample(pairs[2 * i], pairs[2 * i + 1]);
        }
    }
}

comparison run_compare(const sample* symbols, const sample* sent, index count, int levels,
                       float step, bool both_axes)
{
    const float per_step = 1 / step, middle = levels / 2.0f, top = levels - 1;
    const auto gray = [&](float value) {
        const int level = int(std::min(top, std::max(0.0f, value * per_step + middle)));
        return level ^ (level >> 1);
    };
    comparison sums;
    // Short runs are summed in single precision, and their totals in double.
    for (index first = 0; first < count; first += 256) {
        const float *got = reinterpret_cast<const float*>(symbols + first),
                    *want = reinterpret_cast<const float*>(sent + first);
        const index n = std::min<index>(256, count - first);
        float size = 0, miss = 0, re = 0, im = 0, worst = 0;
#pragma omp simd reduction(+ : size, miss, re, im) reduction(max : worst)
        for (index i = 0; i < n; ++i) {
            const float p = want[2 * i], q = want[2 * i + 1], x = got[2 * i] - p,
                        y = got[2 * i + 1] - q;
            const float moved = x * x + y * y;
            size += p * p + q * q, miss += moved, re += x * p + y * q, im += y * p - x * q;
            worst = moved > worst ? moved : worst;
        }
        sums.sent_energy += size, sums.error_energy += miss, sums.bias += cdouble(re, im);
        // Only a symbol that has moved half a step can be wrong.
        for (index i = 0; worst > 0.16f * step * step && i < 2 * n; i += both_axes ? 1 : 2)
            sums.bit_errors += __builtin_popcount(gray(got[i]) ^ gray(want[i]));
    }
    return sums;
}

} // namespace
} // namespace gr::dam
