// SPDX-License-Identifier: GPL-3.0-or-later
// What the public classes share with the kernels' headers, which are compiled once for each level.
//
// Every standard header that those need is included here, before any target pragma. Otherwise the
// linker could keep an AVX-512 copy of a standard template for the portable level to call.
#pragma once

#include <gnuradio/dam/beamform.h>
#include <gnuradio/dam/bomp.h>
#include <gnuradio/dam/pulses.h>
#include <gnuradio/dam/refine.h>
#include <gnuradio/dam/stream.h>
#include <gnuradio/dam/symbols.h>
#include <gnuradio/dam/track.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <memory>
#include <new>
#include <numeric>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <vector>

#ifdef __x86_64__
#include <immintrin.h>
#endif

namespace gr::dam
{

using cdouble = std::complex<double>;
using index = std::ptrdiff_t;
using offsets = std::vector<index>;

constexpr index widest_vector = 64; // bytes
constexpr double pi = 3.14159265358979323846;

template <typename T>
struct aligned_allocator {
    using value_type = T;
    aligned_allocator() = default;
    template <typename U>
    aligned_allocator(const aligned_allocator<U>&)
    {
    }
    // Over-allocating is several times faster than the C library's aligned allocation.
    T* allocate(std::size_t n)
    {
        auto* raw = static_cast<unsigned char*>(::operator new(n * sizeof(T) + widest_vector));
        const auto shift = widest_vector - reinterpret_cast<std::uintptr_t>(raw) % widest_vector;
        raw[shift - 1] = static_cast<unsigned char>(shift);
        return reinterpret_cast<T*>(raw + shift);
    }
    void deallocate(T* p, std::size_t)
    {
        auto* bytes = reinterpret_cast<unsigned char*>(p);
        ::operator delete(bytes - bytes[-1]);
    }
    bool operator==(const aligned_allocator&) const { return true; }
    bool operator!=(const aligned_allocator&) const { return false; }
};

template <typename T>
using buffer = std::vector<T, aligned_allocator<T>>;

/// `count` values of T, rounded up to whole vectors of any level.
template <typename T>
constexpr index padded(index count)
{
    constexpr index width = widest_vector / sizeof(T);
    return (count + width - 1) / width * width;
}

/// A complex matrix, zero when made. A row is its real parts, then its imaginary parts, each
/// padded with zeros to whole vectors.
struct matrix {
    index rows = 0, cols = 0, half = 0;
    buffer<double> values;

    matrix() = default;
    matrix(index r, index c) : rows(r), cols(c), half(padded<double>(c)), values(2 * r * half) {}
    double* re(index r) { return values.data() + 2 * r * half; }
    double* im(index r) { return re(r) + half; }
    const double* re(index r) const { return values.data() + 2 * r * half; }
    const double* im(index r) const { return re(r) + half; }
    cdouble operator()(index r, index c) const { return {re(r)[c], im(r)[c]}; }
    void set(index r, index c, cdouble v) { re(r)[c] = v.real(), im(r)[c] = v.imag(); }
    void add(index r, index c, cdouble v) { re(r)[c] += v.real(), im(r)[c] += v.imag(); }
};

/// Everything BOMP needs that depends on the pilot alone. X is held divided by `scale`.
struct dictionary {
    index taps = 0, samples = 0;
    bool real = true;
    double scale = 1;
    /// Planes Re X, Im X and -Im X, `plane` values apart; X[k, n] is at column[n] + k in each.
    buffer<float> single;
    buffer<double> precise;
    index plane = 0;
    offsets column;
    std::vector<double> energy; ///< of each row of X
    matrix gram;                ///< X X^H; empty where it would be large

    cdouble at(index k, index n) const
    {
        return {precise[column[n] + k], precise[plane + column[n] + k]};
    }
};

struct delay_table {
    index taps = 0, samples = 0;
    index users = 1; ///< X has `taps` rows for each, and their delays lie end to end on one axis
    double rolloff = 0;
    double scale = 1;          ///< X is held divided by this
    double typical_energy = 0; ///< of an atom
    bool real = false;         ///< X is, and so is every atom and covariance
    matrix pilot;              ///< X
    matrix atoms;              ///< (delays, N): each pulse times X
    matrix search;             ///< (N, searched delays): the conjugates of some of the atoms
};

/// Streams are worked in pieces of this many samples, which keeps their scratch in the cache.
constexpr index stream_piece = 384;

struct spread_state {
    index antennas = 0, memory = 0, row = 0;
    offsets delays;
    buffer<float> real_parts; ///< for each delay, row / 2 values of Re w
    buffer<float> crossed;    ///< for each delay, `row` values: -(Re w + Im w), Im w - Re w
    buffer<float> sums;       ///< Re s + Im s: `memory` past symbols, then one piece
    buffer<float> swapped;    ///< Im s, Re s, alike
};

struct combine_state {
    /// Outputs are filtered in groups of this many.
    static constexpr index group = widest_vector / sizeof(float);
    index antennas = 0, memory = 0;
    index width = 0;       ///< floats in a row of `line`: the rank's complex values, padded
    buffer<float> spatial; ///< for each antenna: real parts, each twice, then imaginary parts alike
    buffer<float> temporal; ///< each direction's taps, each twice, between runs of zeros
    offsets input_at, spatial_at, temporal_at, line_at;
    buffer<float> line; ///< `memory` past projections, then one piece
    buffer<float> halves, output;
};

struct ldpc_edge {
    index column, shift;
};

/// Consecutive bits of one column that rate matching sends.
struct ldpc_run {
    index column, first, count;
};

constexpr index most_ldpc_degree = 19;

struct ldpc_graph {
    index systematic = 0, lifting = 0, k = 0, n = 0;
    std::vector<std::vector<ldpc_edge>> rows;
    std::vector<ldpc_run> runs;

    index columns() const { return systematic + rows.size(); }
};

template <typename T>
using bomp_function = bomp_result (*)(const dictionary&, const std::complex<T>*, index, bool,
                                      const bomp_stop&, std::complex<T>*, std::int64_t*);

struct kernels {
    const char* name;
    bomp_function<float> bomp_single;
    bomp_function<double> bomp_precise;
    void (*mmse)(const cdouble*, index, index, const std::int64_t*, index, double, cdouble*);
    delay_table (*tabulate)(const cdouble*, index, index, index, double);
    refined_result (*refine)(const delay_table&, const cdouble*, const refined_request&, cdouble*);
    joint_clusters (*find_clusters)(const delay_table&, const cdouble*, index, double);
    void (*spread)(spread_state&, const sample*, index, sample*);
    void (*combine)(combine_state&, const sample*, index, sample*);
    void (*mix)(const sample*, index, index, const sample*, index, sample*, index);
    void (*noise)(sample*, index, float, std::uint64_t, std::uint64_t);
    comparison (*compare)(const sample*, const sample*, index, int, float, bool);
    void (*resample)(const sample*, index, const float*, index, index, double, double, sample*,
                     index);
    void (*burst)(const burst_shape&, const sample*, index, sample*, index);
    float (*peak)(const float*, index);
    void (*gains)(const gain_table&, sample*, index);
    void (*decode)(const ldpc_graph&, const float*, index, int, std::uint8_t*, bool*);
    std::vector<double> (*fractional_positions)(const path_set&, index, double, double);
    void (*fractional_weights)(const path_set&, const weights_request&, cdouble*);
    moving_gains (*fit_moving)(const burst_window&, const moving_paths&);
    double (*step_moving)(const burst_window&, moving_paths&, const cdouble*, double, double);
    search_result (*search)(const burst_window&, const moving_paths&, const cdouble*,
                            const search_grid&);
};

extern const kernels portable_kernels, avx2_kernels, avx512_kernels;

const kernels& active_kernels();

} // namespace gr::dam
