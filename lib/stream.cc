// SPDX-License-Identifier: GPL-3.0-or-later
#include "kernels.h"

namespace gr::dam
{

spreader::spreader(const sample* weights, std::size_t antennas, const std::int64_t* delays,
                   std::size_t count)
    : d_state(std::make_unique<spread_state>())
{
    if (antennas == 0 || count == 0)
        throw std::invalid_argument("weights are empty");
    spread_state& s = *d_state;
    s.antennas = antennas;
    const index row = padded<float>(2 * antennas);
    s.weights.resize(2 * count * row);
    for (std::size_t l = 0; l < count; ++l) {
        if (delays[l] < 0 || delays[l] > (1 << 24))
            throw std::invalid_argument("delays must lie between 0 and 2^24");
        s.memory = std::max<index>(s.memory, delays[l]);
        for (index part = 0; part < 2; ++part) {
            s.symbol_at.push_back(part - 2 * delays[l]);
            s.weight_at.push_back((2 * l + part) * row);
            float* to = &s.weights[s.weight_at.back()];
            for (std::size_t m = 0; m < antennas; ++m) {
                const sample w = weights[m * count + l];
                to[2 * m] = part ? -w.imag() : w.real();
                to[2 * m + 1] = part ? w.real() : w.imag();
            }
        }
    }
    s.line.resize(s.memory + stream_piece);
}

spreader::~spreader() = default;
std::size_t spreader::antennas() const { return d_state->antennas; }
void spreader::run(const sample* in, std::size_t count, sample* out)
{
    active_kernels().spread(*d_state, in, count, out);
}

combiner::combiner(const sample* spatial, const sample* temporal, std::size_t antennas,
                   std::size_t rank, std::size_t taps)
    : d_state(std::make_unique<combine_state>())
{
    if (antennas == 0 || rank == 0 || taps == 0)
        throw std::invalid_argument("the channel's factors are empty");
    combine_state& s = *d_state;
    s.antennas = antennas, s.rank = rank, s.memory = taps - 1;
    s.line_length = padded<float>(s.memory + stream_piece);
    const index width = padded<float>(2 * rank);
    s.spatial.resize(2 * antennas * width);
    for (index i = 0; i < 2 * s.antennas; ++i) {
        s.input_at.push_back(i);
        s.spatial_at.push_back(i * width);
        for (std::size_t r = 0; r < rank; ++r) {
            const sample g = spatial[i / 2 * rank + r];
            s.spatial[i * width + 2 * r] = i % 2 ? -g.imag() : g.real();
            s.spatial[i * width + 2 * r + 1] = i % 2 ? g.real() : g.imag();
        }
    }
    buffer<float> imaginary;
    for (index p = 0; p < 2 * s.rank; ++p) {
        for (index k = 0; k <= s.memory; ++k) {
            const sample b = temporal[p / 2 * taps + k];
            if (b == sample())
                continue;
            s.temporal_at.push_back(s.temporal.size());
            s.line_at.push_back(p * s.line_length + s.memory - k);
            s.temporal.push_back(p % 2 ? -b.imag() : b.real());
            imaginary.push_back(p % 2 ? b.real() : b.imag());
        }
    }
    s.temporal.insert(s.temporal.end(), imaginary.begin(), imaginary.end());
    s.projected.resize(stream_piece * width);
    s.lines.resize(2 * rank * s.line_length);
    s.output.resize(2 * stream_piece);
}

combiner::~combiner() = default;
std::size_t combiner::antennas() const { return d_state->antennas; }
void combiner::run(const sample* in, std::size_t count, sample* out)
{
    active_kernels().combine(*d_state, in, count, out);
}

void resample(const sample* in, std::size_t length, const float* bank, std::size_t phases,
              std::size_t width, double start, double step, sample* out, std::size_t count)
{
    if (!std::isfinite(start) || !std::isfinite(step))
        throw std::invalid_argument("resampling times must be finite");
    active_kernels().resample(in, length, bank, phases, width, start, step, out, count);
}

} // namespace gr::dam
