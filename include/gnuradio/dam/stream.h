// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace gr::dam
{

using sample = std::complex<float>;

struct spread_state;
struct combine_state;

/// One stream to M: out[n, m] = sum_l weights[m, l] in[n - delays[l]], starting from silence.
/// The output does not depend, even in rounding, on how the input is cut into calls.
class spreader
{
public:
    spreader(const sample* weights, std::size_t antennas, const std::int64_t* delays,
             std::size_t count);
    ~spreader();
    std::size_t antennas() const;
    void run(const sample* in, std::size_t count, sample* out);

private:
    std::unique_ptr<spread_state> d_state;
};

/// M streams to one through taps = spatial (M, rank) times the real temporal (rank, K):
/// out[n] = sum_k taps[:, k] . in[n - k, :]. It is as indifferent to cuts as `spreader`.
class combiner
{
public:
    combiner(const sample* spatial, const float* temporal, std::size_t antennas, std::size_t rank,
             std::size_t taps);
    ~combiner();
    std::size_t antennas() const;
    void run(const sample* in, std::size_t count, sample* out);

private:
    std::unique_ptr<combine_state> d_state;
};

/// weights: (antennas, beams), each with a whole delay. pulses: (antennas, sps, pulse_taps), each
/// antenna's real pulse at each sample phase. cycles: a carrier offset, for each output sample.
struct burst_shape {
    const sample* weights;
    const std::int64_t* delays;
    const float* pulses;
    std::size_t antennas, beams, sps, pulse_taps;
    double cycles;
};

/// Precodes and pulse-shapes `length` symbols, among silence, into (count * sps, antennas).
void shape_burst(const burst_shape& shape, const sample* in, std::size_t length, sample* out,
                 std::size_t count);

/// out[n, m] = sum_r streams[r * length + n] * beams[r, m], for n below `count`.
void mix_streams(const sample* streams, std::size_t rank, std::size_t length, const sample* beams,
                 std::size_t antennas, sample* out, std::size_t count);

/// The largest real or imaginary part, in size; NaN if any is not finite.
float peak(const sample* values, std::size_t count);

/// A gain that depends on a sample's own power. Entry i of `gains` serves the powers whose float,
/// times `scale`, has the top bits `first` + i once the lowest `shift` are dropped.
struct gain_table {
    const sample* gains;
    std::int32_t size, first, shift;
    float scale;
};

/// Multiplies each value by its gain, in place. Powers beyond the table take its nearest end.
void apply_gains(const gain_table& table, sample* values, std::size_t count);

/// Filters `in` at the fractional times start + i * step; samples outside `in` count as zero.
/// Row p of `bank`, (phases + 1, width), weighs in[floor(t) - width / 2 + 1 ...] for a time t
/// whose fraction is p / phases.
void resample(const sample* in, std::size_t length, const float* bank, std::size_t phases,
              std::size_t width, double start, double step, sample* out, std::size_t count);

} // namespace gr::dam
