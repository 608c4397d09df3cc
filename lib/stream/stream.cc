// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

#include <atomic>
#include <future>
#include <thread>

namespace gr::dam
{
namespace
{

/// Runs a filter, sharing a long call with helper threads. A wide stream is bound by what one core
/// can move through memory. A copy of the filter that has been fed its last `memory` inputs is in
/// exactly the state of the original, so sharing changes no result.
template <typename State>
void run_shared(void (*run)(State&, const sample*, index, sample*), State& state, const sample* in,
                index in_width, index count, sample* out, index out_width)
{
    static const index cores = std::thread::hardware_concurrency();
    const index share = std::max((1 << 17) / state.antennas, 16 * state.memory + 1),
                shares = count / share;
    const index helpers = std::min<index>({cores - 1, shares / 2 - 1, 3});
    if (helpers < 1)
        return run(state, in, count, out);

    const auto catch_up = [&](State& s, index position) {
        std::vector<sample> unused(s.memory * out_width);
        run(s, in + (position - s.memory) * in_width, s.memory, unused.data());
    };
    std::atomic<index> next = 1;
    const auto work = [&](State& s, index position) {
        for (index i = next++; i < shares; i = next++) {
            if (position != i * share)
                catch_up(s, i * share);
            position = i + 1 == shares ? count : (i + 1) * share;
            run(s, in + i * share * in_width, position - i * share, out + i * share * out_width);
        }
        return position;
    };
    std::vector<std::future<void>> running;
    for (index h = 0; h < helpers; ++h)
        running.push_back(std::async([&work, copy = state]() mutable { work(copy, -1); }));
    run(state, in, share, out);
    if (work(state, share) != count)
        catch_up(state, count);
    for (std::future<void>& helper : running)
        helper.get();
}

} // namespace

spreader::spreader(const sample* weights, std::size_t antennas, const std::int64_t* delays,
                   std::size_t count)
    : d_state(std::make_unique<spread_state>())
{
    if (antennas == 0 || count == 0)
        throw std::invalid_argument("weights are empty");
    spread_state& s = *d_state;
    s.antennas = antennas, s.row = 2 * padded<float>(antennas);
    s.delays.assign(delays, delays + count);
    s.real_parts.resize(count * s.row / 2), s.crossed.resize(count * s.row);
    for (std::size_t l = 0; l < count; ++l) {
        if (delays[l] < 0 || delays[l] > (1 << 24))
            throw std::invalid_argument("delays must lie between 0 and 2^24");
        s.memory = std::max<index>(s.memory, delays[l]);
        for (std::size_t m = 0; m < antennas; ++m) {
            const sample w = weights[m * count + l];
            s.real_parts[l * s.row / 2 + m] = w.real();
            s.crossed[l * s.row + 2 * m] = -(w.real() + w.imag());
            s.crossed[l * s.row + 2 * m + 1] = w.imag() - w.real();
        }
    }
    s.sums.resize(s.memory + stream_piece), s.swapped.resize(2 * (s.memory + stream_piece));
}

spreader::~spreader() = default;
std::size_t spreader::antennas() const { return d_state->antennas; }
void spreader::run(const sample* in, std::size_t count, sample* out)
{
    run_shared(active_kernels().spread, *d_state, in, 1, count, out, d_state->antennas);
}

combiner::combiner(const sample* spatial, const float* temporal, std::size_t antennas,
                   std::size_t rank, std::size_t taps)
    : d_state(std::make_unique<combine_state>())
{
    if (antennas == 0 || rank == 0 || taps == 0)
        throw std::invalid_argument("the channel's factors are empty");
    combine_state& s = *d_state;
    s.antennas = antennas, s.memory = taps - 1, s.width = padded<float>(2 * rank);
    s.spatial.resize(2 * antennas * s.width);
    for (std::size_t m = 0; m < antennas; ++m) {
        s.input_at.push_back(2 * m);
        s.spatial_at.push_back(2 * m * s.width);
        float* row = &s.spatial[s.spatial_at.back()];
        for (std::size_t i = 0; i < 2 * rank; ++i)
            row[i] = spatial[m * rank + i / 2].real(),
            row[s.width + i] = spatial[m * rank + i / 2].imag();
    }
    // Each output adds its terms in the same order wherever it falls in a group; the rest are
    // zeros.
    const index row_length = 2 * (taps + 2 * s.group);
    s.temporal.resize(rank * row_length);
    for (std::size_t r = 0; r < rank; ++r) {
        float* row = &s.temporal[r * row_length + 2 * s.group];
        for (std::size_t i = 0; i < 2 * taps; ++i)
            row[i] = temporal[r * taps + i / 2];
        for (index time = -s.memory; time < s.group; ++time) {
            const float* weights = row - 2 * time;
            if (std::all_of(weights, weights + 2 * s.group, [](float w) { return w == 0; }))
                continue;
            s.temporal_at.push_back(weights - s.temporal.data());
            s.line_at.push_back(time * s.width + 2 * r);
        }
    }
    s.line.resize((s.memory + stream_piece) * s.width);
    s.halves.resize(2 * stream_piece * s.width);
    s.output.resize(2 * stream_piece);
}

combiner::~combiner() = default;
std::size_t combiner::antennas() const { return d_state->antennas; }
void combiner::run(const sample* in, std::size_t count, sample* out)
{
    run_shared(active_kernels().combine, *d_state, in, d_state->antennas, count, out, 1);
}

void shape_burst(const burst_shape& shape, const sample* in, std::size_t length, sample* out,
                 std::size_t count)
{
    if (!shape.antennas || !shape.beams || !shape.sps || !shape.pulse_taps)
        throw std::invalid_argument("weights or pulses are empty");
    for (std::size_t l = 0; l < shape.beams; ++l)
        if (shape.delays[l] < 0 || shape.delays[l] > (1 << 24))
            throw std::invalid_argument("delays must lie between 0 and 2^24");
    active_kernels().burst(shape, in, length, out, count);
}

void mix_streams(const sample* streams, std::size_t rank, std::size_t length, const sample* beams,
                 std::size_t antennas, sample* out, std::size_t count)
{
    active_kernels().mix(streams, rank, length, beams, antennas, out, count);
}

float peak(const sample* values, std::size_t count)
{
    return active_kernels().peak(reinterpret_cast<const float*>(values), 2 * count);
}

void apply_gains(const gain_table& table, sample* values, std::size_t count)
{
    active_kernels().gains(table, values, count);
}

void resample(const sample* in, std::size_t length, const float* bank, std::size_t phases,
              std::size_t width, double start, double step, sample* out, std::size_t count)
{
    if (!std::isfinite(start) || !std::isfinite(step))
        throw std::invalid_argument("resampling times must be finite");
    active_kernels().resample(in, length, bank, phases, width, start, step, out, count);
}

} // namespace gr::dam
