// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR radio for driving the real gr-uhd blocks with no hardware. Like a real one it drops
// late bursts and late stream commands, delivers finite windows, takes time to make a streamer, and
// has only the rates that divide its master clock. It receives on RX2 until told otherwise, loses
// the end of each burst, ends a window that overflows, and reports each late packet of each
// channel. Its clock is idle_clock.h's, so a busy host makes nothing late.
//
// Its arguments:
//   folder=DIR          it plays DIR/rx.cf32 (interleaved channels) from its start, then silence,
//   and
//                       writes DIR/tx.cf32. DIR/log.txt has every command, setting and burst.
//   role=bs|ue, room=DIR, antennas=M
//                       in place of those files, it hears the other end through room.h.
//   channels=N
//   model=b210|x310|n310, master_clock_rate=HZ
//                       it has that radio's limits and habits.
//   num_recv_frames=N   a B210's USB buffers. One in four longer windows overflows them.
//   loss=DB             between the radios. With it, the transmit gain sets the SNR.
//   mute=1              it never delivers a sample.
//   lag=SECONDS         each burst takes this long to reach it.
//   drop=INDEX          it overflows once there, and loses 137 samples.
//   overflow_every=N    every Nth window overflows half way.
//   jump=N              from its Nth burst on, its last channel sends at the opposite phase.
//   slip_every=N        the far end's first channel hears every Nth burst 3 samples late.
#include "idle_clock.h"
#include "room.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>

namespace
{

using SoapySDR::ticksToTimeNs, SoapySDR::timeNsToTicks;

struct model {
    size_t channels;
    double rx_gain, tx_gain;
    std::vector<double> clocks; // none: any, up to 61.44 MHz shared by the channels
    // Estimates: the power of a full-scale signal at the highest gain, and the transmit filter's
    // droop.
    double most_dbm, droop_db;
    long long late_ticks; // by which a window starts late
};
const std::map<std::string, model> models = {
    {"", {32, 60, 60, {100e6}, 10, 1, 0}},
    {"b210", {2, 76, 89.8, {}, 10, 2, 7}},
    {"x310", {2, 31.5, 31.5, {200e6, 184.32e6}, 15, 1, 0}},
    {"n310", {4, 75, 65, {125e6, 122.88e6, 153.6e6}, 15, 1, 0}}};
// Samples that are still in the transmit filters when a burst ends.
constexpr size_t cut_samples = 55;
constexpr long long usb_frame_bytes = 8176, sample_bytes = 4;
constexpr double noise_figure_db = 10;

class strict_radio : public SoapySDR::Device
{
public:
    explicit strict_radio(const SoapySDR::Kwargs& args)
        : d_args(args), d_model(models.at(text("model"))), d_channels(number("channels", 1)),
          d_drop(number("drop", -1)),
          d_clock(number("master_clock_rate", d_model.clocks.empty() ? 16e6 : d_model.clocks[0])),
          d_rx(text("folder") + "/rx.cf32", std::ios::binary),
          d_tx(text("folder") + "/tx.cf32", std::ios::binary), d_log(text("folder") + "/log.txt"),
          d_time(args.count("role") ? text("room") + "/clock" : "", text("role") == "ue")
    {
        const auto& clocks = d_model.clocks;
        if (d_channels > d_model.channels ||
            (clocks.empty() ? d_clock * d_channels > 61.44e6
                            : !std::count(clocks.begin(), clocks.end(), d_clock)))
            throw std::runtime_error("this model has no such master clock or channel count");
        if (args.count("role"))
            d_room.emplace(text("room"), text("role") == "bs", number("antennas", 1),
                           d_model.droop_db);
    }

    size_t getNumChannels(int) const override { return d_channels; }
    std::vector<std::string> listAntennas(int way, size_t) const override
    {
        if (way == SOAPY_SDR_RX)
            return {"TX/RX", "RX2"};
        return {"TX/RX"};
    }
    std::string getAntenna(int way, size_t channel) const override
    {
        return way == SOAPY_SDR_RX ? d_rx_ports.at(channel) : "TX/RX";
    }
    void setAntenna(int way, size_t channel, const std::string& name) override
    {
        const auto ports = listAntennas(way, channel);
        if (!std::count(ports.begin(), ports.end(), name))
            throw std::runtime_error("no such port");
        if (way == SOAPY_SDR_RX)
            d_rx_ports.at(channel) = name;
        note("antenna", way, channel, name);
    }
    std::vector<std::string> listGains(int, size_t) const override { return {"amplifier"}; }
    SoapySDR::Range getGainRange(int way, size_t, const std::string&) const override
    {
        return {0, way == SOAPY_SDR_RX ? d_model.rx_gain : d_model.tx_gain, 0.1};
    }
    void setGain(int way, size_t channel, const std::string&, double gain) override
    {
        if (way == SOAPY_SDR_TX)
            d_tx_gain = gain;
        note("gain", way, channel, gain);
    }
    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string& part) const override
    {
        return {part == "RF" ? SoapySDR::Range(1e6, 6e9)
                             : SoapySDR::Range(-d_clock / 2, d_clock / 2)};
    }
    void setFrequency(int way, size_t, const std::string& part, double hertz,
                      const SoapySDR::Kwargs&) override
    {
        d_tuning[way][part == "RF"] = hertz;
        // An X310 reports a timed change of its transmit DSP's frequency, but does not make it.
        if (way == SOAPY_SDR_TX && part == "BB")
            d_mistuned = hertz != 0 && d_commands_timed && text("model") == "x310";
        note("tune", part, (long long)hertz);
    }
    double getFrequency(int way, size_t, const std::string& part) const override
    {
        return d_tuning[way][part == "RF"];
    }
    std::vector<double> listSampleRates(int, size_t) const override
    {
        std::vector<double> rates;
        for (int divisor = 512; divisor; --divisor)
            rates.push_back(d_clock / divisor);
        return rates;
    }
    void setSampleRate(int, size_t, double rate) override
    {
        d_rate = d_clock / std::clamp(std::round(d_clock / rate), 1., 512.);
    }
    double getSampleRate(int, size_t) const override { return d_rate; }
    double getMasterClockRate() const override { return d_clock; }
    void setClockSource(const std::string& source) override { note("clock", source); }
    void setTimeSource(const std::string& source) override { note("time", source); }

    bool hasHardwareTime(const std::string&) const override { return true; }
    long long getHardwareTime(const std::string& what) const override
    {
        // UHD waits for a PPS edge in the host's time, before the radio's has begun to run.
        if (what == "PPS")
            return std::time(nullptr) * 1000000000LL;
        return now();
    }
    void setHardwareTime(long long time, const std::string& what) override
    {
        if (what == "CMD")
            d_commands_timed = time != 0;
        else
            d_zero = d_time.nanoseconds() - time;
    }

    SoapySDR::Stream* setupStream(int way, const std::string&, const std::vector<size_t>&,
                                  const SoapySDR::Kwargs&) override
    {
        std::this_thread::sleep_for(std::chrono::milliseconds(way == SOAPY_SDR_RX ? 700 : 200));
        return reinterpret_cast<SoapySDR::Stream*>(way == SOAPY_SDR_RX ? static_cast<void*>(&d_rx)
                                                                       : &d_tx);
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 8192; }
    int activateStream(SoapySDR::Stream* stream, int flags, long long time, size_t count) override
    {
        if (static_cast<void*>(stream) != &d_rx)
            return 0;
        const std::lock_guard lock(d_mutex);
        d_time.start();
        const bool timed = flags & SOAPY_SDR_HAS_TIME, late = timed && time < now();
        const long long first = timeNsToTicks(timed ? time : now(), d_rate) +
                                std::llround(d_model.late_ticks * d_rate / d_clock);
        note(late    ? "late_command"
             : count ? "window"
                     : "start",
             ticksToTimeNs(first, d_rate), timed, count, d_commands.size());
        d_late_command |= late;
        if (!late && !number("mute", 0))
            d_commands.push_back({first, first, count ? first + (long long)count : 1LL << 62,
                                  count ? first + overflow_at(count) : -1});
        return 0;
    }
    int deactivateStream(SoapySDR::Stream* stream, int, long long) override
    {
        const std::lock_guard lock(d_mutex);
        if (static_cast<void*>(stream) == &d_rx)
            d_commands.clear();
        return 0;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t room, int& flags,
                   long long& time, long timeout) override
    {
        std::unique_lock lock(d_mutex);
        if (std::exchange(d_late_command, false))
            return SOAPY_SDR_TIME_ERROR;
        long long wait = 1000 * timeout, count = 0;
        if (!d_commands.empty()) {
            auto& [first, next, end, overflow] = d_commands.front();
            if (next == overflow) {
                note("overflow", next - first);
                d_commands.pop_front();
                return SOAPY_SDR_OVERFLOW;
            }
            if (next - first == d_drop) {
                next += 137;
                return SOAPY_SDR_OVERFLOW;
            }
            count = std::min<long long>({8192, (long long)room,
                                         (overflow > next ? overflow : end) - next,
                                         d_drop > next - first ? d_drop - next + first : 8192});
            wait = std::min<long long>(wait, ticksToTimeNs(next + count, d_rate) - now());
        }
        if (wait > 0 || !count) {
            lock.unlock();
            std::this_thread::sleep_for(std::chrono::nanoseconds(wait));
            return SOAPY_SDR_TIMEOUT;
        }
        auto& [first, next, end, overflow] = d_commands.front();
        std::vector<sample> block(count * d_channels);
        if (d_room)
            d_room->hear(next + timeNsToTicks(d_zero, d_rate), block);
        else
            d_rx.seekg((next - first) * d_channels * sizeof(sample))
                .read(reinterpret_cast<char*>(block.data()), block.size() * sizeof(sample));
        for (size_t i = 0; i < block.size(); ++i)
            static_cast<sample*>(buffers[i % d_channels])[i / d_channels] = block[i];
        flags = SOAPY_SDR_HAS_TIME, time = ticksToTimeNs(next, d_rate);
        if ((next += count) == end) {
            flags |= SOAPY_SDR_END_BURST;
            d_commands.pop_front();
        }
        return count;
    }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int& flags,
                    long long time, long) override
    {
        if (flags & SOAPY_SDR_HAS_TIME && d_burst.empty())
            d_burst_time = time;
        for (size_t i = 0; i < count * d_channels; ++i)
            d_burst.push_back(static_cast<const sample*>(buffers[i % d_channels])[i / d_channels]);
        if (!(flags & SOAPY_SDR_END_BURST) || d_burst.empty())
            return count;
        if (d_burst_time < now() + number("lag", 0) * 1e9) {
            const std::lock_guard lock(d_mutex);
            d_late_packets.insert(d_late_packets.end(),
                                  d_burst.size() * sample_bytes / usb_frame_bytes + d_channels,
                                  now() + number("lag", 0) * 1e9);
            note("late_burst", d_burst_time);
        } else {
            const size_t kept = d_burst.size() - std::min(d_burst.size(), cut_samples * d_channels);
            std::fill(d_burst.begin() + kept, d_burst.end(), 0);
            if (d_room)
                radiate();
            else
                d_tx.write(reinterpret_cast<const char*>(d_burst.data()),
                           d_burst.size() * sizeof(sample))
                    .flush();
            note("tx", d_burst.size() / d_channels, d_burst_time);
        }
        d_burst.clear();
        return count;
    }

    int readStreamStatus(SoapySDR::Stream*, size_t& channels, int& flags, long long& time,
                         long timeout) override
    {
        channels = 1, flags = 0;
        if (const std::lock_guard lock(d_mutex); !d_late_packets.empty()) {
            flags = SOAPY_SDR_HAS_TIME, time = d_late_packets.front();
            d_late_packets.pop_front();
            return SOAPY_SDR_TIME_ERROR;
        }
        std::this_thread::sleep_for(std::chrono::microseconds(timeout));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    struct command {
        long long first, next, end, overflow;
    };

    SoapySDR::Kwargs d_args;
    model d_model;
    size_t d_channels;
    long long d_drop, d_burst_time = 0;
    double d_clock, d_rate = 2e6, d_tuning[2][2] = {{0, 1e9}, {0, 1e9}};
    std::ifstream d_rx;
    std::ofstream d_tx, d_log;
    idle_clock d_time;
    std::optional<room> d_room;
    std::mutex d_mutex, d_log_mutex;
    std::deque<command> d_commands;
    std::vector<sample> d_burst;
    std::vector<std::string> d_rx_ports = std::vector<std::string>(32, "RX2");
    std::mt19937 d_luck{3};
    double d_tx_gain = 0;
    long long d_windows = 0, d_bursts = 0;
    bool d_late_command = false, d_commands_timed = false, d_mistuned = false;
    std::deque<long long> d_late_packets;
    std::atomic<long long> d_zero = 0;

    // How many of a window's samples come before an overflow ends it; all, if none does.
    long long overflow_at(long long count)
    {
        const long long every = number("overflow_every", 0);
        if (every && ++d_windows % every == 0)
            return count / 2;
        const long long room =
            number("num_recv_frames", 16) * usb_frame_bytes / sample_bytes / d_channels;
        return text("model") == "b210" && count > room && d_luck() % 4 == 0 ? room : count;
    }

    void radiate()
    {
        ++d_bursts;
        if (d_mistuned)
            return;
        if (d_args.count("loss")) {
            const double sent_dbm = d_model.most_dbm - (d_model.tx_gain - d_tx_gain);
            const double noise_dbm = -174 + 10 * std::log10(d_rate / 2) + noise_figure_db;
            const double snr_db = sent_dbm - number("loss", 0) - noise_dbm;
            const float scale = std::pow(10, (snr_db - room::full_scale_snr_db) / 20);
            for (auto& value : d_burst)
                value *= scale;
        }
        if (d_bursts >= number("jump", 1e18))
            for (size_t i = d_channels - 1; i < d_burst.size(); i += d_channels)
                d_burst[i] = -d_burst[i];
        const long long slip_every = number("slip_every", 0);
        d_room->receive_elsewhere(d_rx_ports[0] != "TX/RX");
        d_room->send(timeNsToTicks(d_burst_time, d_rate) + timeNsToTicks(d_zero, d_rate), d_burst,
                     slip_every && d_bursts % slip_every == 0 ? 3 : 0);
    }

    std::string text(const std::string& name) const
    {
        return d_args.count(name) ? d_args.at(name) : "";
    }
    double number(const std::string& name, double usual) const
    {
        return d_args.count(name) ? std::stod(d_args.at(name)) : usual;
    }
    long long now() const { return d_time.nanoseconds() - d_zero; }

    template <typename... Values>
    void note(const Values&... values)
    {
        const std::lock_guard lock(d_log_mutex);
        ((d_log << values << ' '), ...) << std::endl;
    }
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs& args)
{
    return args.count("folder") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}
SoapySDR::Device* make(const SoapySDR::Kwargs& args) { return new strict_radio(args); }

const SoapySDR::Registry registration("strict_radio", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
