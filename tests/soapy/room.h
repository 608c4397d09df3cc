// SPDX-License-Identifier: GPL-3.0-or-later
// The air between two test radios, which may be in different processes. It shares no code with the
// product's emulator. A burst is a file of what the other end hears, named by its tick in true
// time.
#pragma once

#include <complex>
#include <filesystem>
#include <fstream>
#include <map>
#include <random>
#include <vector>

using sample = std::complex<float>;

class room
{
public:
    // With `droop_db`, the base station's transmitter loses that much at a quarter of the sample
    // rate.
    room(const std::string& folder, bool base, size_t antennas, double droop_db)
        : d_inbox(folder + (base ? "/to_bs/" : "/to_ue/")),
          d_outbox(folder + (base ? "/to_ue/" : "/to_bs/")), d_base(base), d_antennas(antennas),
          d_side(base ? (1 - std::pow(10, -droop_db / 20)) / 2 : 0)
    {
        std::filesystem::create_directories(d_inbox);
        std::filesystem::create_directories(d_outbox);
        std::mt19937 draw(5);
        const auto turn = [&] { return std::polar(1.f, draw() % 6283 / 1e3f); };
        for (size_t antenna = 0; antenna < antennas; ++antenna) {
            // Each chain has its own phase and delay in each direction.
            const sample chains[] = {turn(), turn()};
            const size_t skews[] = {draw() % 9, draw() % 9};
            for (const auto& [delay, size] :
                 {std::pair{0, .05f}, {5, .04f}, {11, .04f}, {16, .02f}})
                d_paths.push_back({antenna, delay + skews[base], size * turn() * chains[base]});
        }
        std::normal_distribution<float> normal(0, 1e-3);
        for (auto& value : d_noise)
            value = sample(normal(draw), normal(draw)) + 0.01f;
    }

    // The SNR at each antenna of a burst at full scale, after a filter of half the sample rate.
    static constexpr double full_scale_snr_db = 38;

    // Another antenna, a few centimetres off, has each path at another phase.
    void receive_elsewhere(bool elsewhere) { d_elsewhere = elsewhere; }

    // `burst` has this end's channels interleaved. The far end's first channel hears it `slip`
    // late.
    void send(long long tick, const std::vector<sample>& burst, size_t slip) const
    {
        const size_t in = d_base ? d_antennas : 1, out = d_base ? 1 : d_antennas;
        const size_t count = burst.size() / in;
        std::vector<sample> heard((count + 32) * out);
        std::vector<sample> filtered(burst);
        for (size_t i = in; i + in < burst.size(); ++i)
            filtered[i] += d_side * (burst[i - in] + burst[i + in] - 2.f * burst[i]);
        for (auto [antenna, delay, gain] : d_paths) {
            // Only the difference between the directions shows, so it is put on the way out.
            if (d_elsewhere)
                gain *= std::polar(1.f, 2.1f * (delay + antenna));
            delay += antenna == 0 ? slip : 0;
            for (size_t n = 0; n < count; ++n)
                heard[(n + delay) * out + antenna % out] += gain * filtered[n * in + antenna % in];
        }
        // The UE's carrier is one cycle in 10,000 samples too high.
        const double step = (d_base ? -2 : 2) * M_PI / 10000;
        std::complex<double> carrier = std::polar(1., step * (tick % 10000));
        const std::complex<double> turn = std::polar(1., step);
        for (size_t n = 0; n < count + 32; ++n, carrier *= turn)
            for (size_t channel = 0; channel < out; ++channel)
                heard[n * out + channel] *= sample(carrier);
        const std::string scratch = d_outbox + "../" + (d_base ? "bs.part" : "ue.part");
        std::ofstream(scratch, std::ios::binary)
            .write(reinterpret_cast<const char*>(heard.data()), heard.size() * sizeof(sample));
        std::filesystem::rename(scratch, d_outbox + std::to_string(tick));
    }

    void hear(long long tick, std::vector<sample>& block)
    {
        for (const auto& entry : std::filesystem::directory_iterator(d_inbox)) {
            auto& burst = d_arrivals[std::stoll(entry.path().filename())];
            burst.resize(entry.file_size() / sizeof(sample));
            std::ifstream(entry.path(), std::ios::binary)
                .read(reinterpret_cast<char*>(burst.data()), entry.file_size());
            std::filesystem::remove(entry.path());
        }
        for (auto& value : block)
            value = d_noise[d_next++ % d_noise.size()];
        const long long channels = d_base ? d_antennas : 1, size = block.size();
        for (auto it = d_arrivals.begin(); it != d_arrivals.end();) {
            const long long first = (it->first - tick) * channels, end = first + it->second.size();
            for (long long i = std::max(first, 0LL); i < std::min(end, size); ++i)
                block[i] += it->second[i - first];
            it = end <= size ? d_arrivals.erase(it) : std::next(it);
        }
    }

private:
    std::string d_inbox, d_outbox;
    bool d_base;
    size_t d_antennas, d_next = 0;
    float d_side;
    bool d_elsewhere = false;
    std::vector<std::tuple<size_t, size_t, sample>> d_paths;
    std::vector<sample> d_noise = std::vector<sample>(1000003);
    std::map<long long, std::vector<sample>> d_arrivals;
};
