// SPDX-License-Identifier: GPL-3.0-or-later
// Vectors of this level's width, and the one real matrix product behind correlation and filtering.
#pragma once

#define DAM_UNROLL _Pragma("GCC unroll 12")

namespace gr::dam
{
namespace
{

template <typename T>
struct vector_of {
    typedef T type __attribute__((vector_size(DAM_VECTOR_BYTES)));
};
template <typename T>
using vec = typename vector_of<T>::type;
template <typename T>
constexpr index lanes = DAM_VECTOR_BYTES / sizeof(T);

/// AVX-512 has 32 registers; the other levels are tiled for 16.
constexpr bool many_registers = DAM_VECTOR_BYTES == 64;

template <typename T>
inline vec<T> load(const T* from)
{
    vec<T> v;
    __builtin_memcpy(&v, from, sizeof v);
    return v;
}

template <typename T>
inline void store(T* to, vec<T> v)
{
    __builtin_memcpy(to, &v, sizeof v);
}

template <typename T>
inline void store_part(T* to, vec<T> v, index count)
{
    T part[lanes<T>];
    store(part, v);
    std::memcpy(to, part, count * sizeof(T));
}

template <typename T>
inline T total(vec<T> v)
{
    T sum = 0;
#pragma omp simd reduction(+ : sum)
    for (index i = 0; i < lanes<T>; ++i)
        sum += v[i];
    return sum;
}

/// The lower or the upper half of `v`, with each value twice.
template <int Half, std::size_t... Lane>
inline vec<float> doubled(vec<float> v, std::index_sequence<Lane...>)
{
#ifdef __clang__
    return __builtin_shufflevector(v, v, (Half * sizeof...(Lane) + Lane) / 2 ...);
#else
    return __builtin_shuffle(v, vec<std::int32_t>{(Half * sizeof...(Lane) + Lane) / 2 ...});
#endif
}

/// c[i * c_row + j] = sum_p a[i * a_row + a_at[p]] * b[b_at[p] + j].
///
/// The offset tables let a Toeplitz matrix or a delay line act as a matrix without being copied.
/// Rows of b must be readable to a whole vector. Each output is summed in the order of p.
template <typename T>
struct product {
    const T* a;
    index a_row;
    const index* a_at;
    const T* b;
    const index* b_at;
    T* c;
    index c_row, rows, cols, depth;
};

/// Rows are worked in bands, so that a band of c stays in the cache while its columns are filled.
constexpr index band = 48;

/// a[0] in every lane or, with Pairs, a[0] and a[1] in every pair of lanes.
template <bool Pairs, typename T>
inline vec<T> broadcast(const T* a)
{
    if constexpr (Pairs) {
        std::int64_t pair;
        __builtin_memcpy(&pair, a, sizeof pair);
        return reinterpret_cast<vec<T>>(vec<std::int64_t>{} + pair);
    } else {
        return *a - vec<T>{};
    }
}

template <int R, int V, bool Pairs, bool Fetch, typename T>
inline void product_tile(const product<T>& p, index row, index col)
{
    vec<T> sum[R][V] = {};
    const T* a = p.a + row * p.a_row;
    // Fetches the next band of a, spread evenly over this band's work.
    std::uintptr_t ahead = reinterpret_cast<std::uintptr_t>(a) + band * p.a_row * sizeof(T);
    const std::uintptr_t stride =
        Fetch ? unsigned(R * p.a_row * sizeof(T)) / unsigned(2 * p.depth) : 0;
    for (index d = 0; d < p.depth; ++d) {
        for (int half = 0; Fetch && half < 2; ++half, ahead += stride)
            __builtin_prefetch(reinterpret_cast<const void*>(ahead), 0, 2);
        vec<T> b[V];
        DAM_UNROLL
        for (int v = 0; v < V; ++v)
            b[v] = load(p.b + col + p.b_at[d] + v * lanes<T>);
        const T* column = a + p.a_at[d];
        DAM_UNROLL
        for (int r = 0; r < R; ++r) {
            DAM_UNROLL
            for (int v = 0; v < V; ++v)
                sum[r][v] += broadcast<Pairs>(column + r * p.a_row) * b[v];
        }
    }
    const index last = p.cols - col - (V - 1) * lanes<T>, c_row = p.c_row;
    T* c = p.c + row * c_row + col;
    DAM_UNROLL
    for (int r = 0; r < R; ++r, c += c_row) {
        DAM_UNROLL
        for (int v = 0; v + 1 < V; ++v)
            store(c + v * lanes<T>, sum[r][v]);
        if (last >= lanes<T>)
            store(c + (V - 1) * lanes<T>, sum[r][V - 1]);
        else
            store_part(c + (V - 1) * lanes<T>, sum[r][V - 1], last);
    }
}

template <int V, bool Pairs, bool Fetch, typename T>
void product_panel(const product<T>& p, index row, index end, index col)
{
    constexpr int tall = V <= (many_registers ? 2 : 1) ? 12 : 6;
    for (; row + tall <= end; row += tall)
        product_tile<tall, V, Pairs, Fetch>(p, row, col);
    for (; row + 4 <= end; row += 4)
        product_tile<4, V, Pairs, Fetch>(p, row, col);
    for (; row + 2 <= end; row += 2)
        product_tile<2, V, Pairs, Fetch>(p, row, col);
    for (; row < end; ++row)
        product_tile<1, V, Pairs, Fetch>(p, row, col);
}

/// Fetch reads `a` ahead, for one that is far larger than the cache.
template <bool Pairs = false, bool Fetch = false, typename T>
void multiply(const product<T>& p)
{
    for (index row = 0; row < p.rows; row += band) {
        const index end = std::min(p.rows, row + band);
        index col = 0;
        if constexpr (many_registers)
            for (; p.cols - col > 3 * lanes<T>; col += 4 * lanes<T>)
                product_panel<4, Pairs, Fetch>(p, row, end, col);
        for (; p.cols - col > lanes<T>; col += 2 * lanes<T>)
            product_panel<2, Pairs, Fetch>(p, row, end, col);
        if (col < p.cols)
            product_panel<1, Pairs, Fetch>(p, row, end, col);
    }
}

/// The largest magnitude among `count` values; NaN if any is NaN or infinite.
template <typename T>
T largest(const T* values, index count)
{
    vec<T> high[2] = {}, poison[2] = {};
    index i = 0;
    for (; i + 2 * lanes<T> <= count; i += 2 * lanes<T>) {
        DAM_UNROLL
        for (int h = 0; h < 2; ++h) {
            const vec<T> v = load(values + i + h * lanes<T>), size = v > -v ? v : -v;
            high[h] = high[h] > size ? high[h] : size;
            poison[h] += v * T(0);
        }
    }
    high[0] = high[0] > high[1] ? high[0] : high[1];
    T best = 0, bad = total<T>(poison[0] + poison[1]);
    for (index lane = 0; lane < lanes<T>; ++lane)
        best = std::max<T>(best, high[0][lane]);
    for (; i < count; ++i)
        best = std::max(best, std::abs(values[i])), bad += values[i] * T(0);
    return best + bad;
}

/// A power of two near the largest magnitude. Dividing by it is exact and keeps squares in range.
template <typename T>
T unit_of(const std::complex<T>* values, index count, const char* complaint)
{
    const T peak = largest(reinterpret_cast<const T*>(values), 2 * count);
    if (!(peak >= 0))
        throw std::invalid_argument(complaint);
    if (peak == 0)
        return 1;
    return std::ldexp(T(1), std::max(std::ilogb(peak), std::numeric_limits<T>::min_exponent));
}

} // namespace
} // namespace gr::dam
