// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR radio for driving the real gr-uhd blocks with no hardware. Like a real one it drops
// late bursts and late stream commands, delivers finite windows, takes time to make a streamer, and
// has only the rates that divide its master clock. Its arguments:
//   folder=DIR   it plays DIR/rx.cf32 (interleaved channels) in real time, then silence, and writes
//                DIR/tx.cf32. DIR/log.txt has every command, setting and transmit call.
//   channels=N
//   drop=INDEX   it overflows once there, and loses 137 samples.
//   role=bs|ue, room=DIR, antennas=M   in place of those files, it hears the other end through
//   room.h. model=b210|x310|n310, master_clock_rate=HZ   it has that radio's limits. slow=N its
//   time runs N times slower than the host's. mute=1       it never delivers a sample. lag=SECONDS
//   each burst takes this long to reach it.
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
};
const std::map<std::string, model> models = {{"", {32, 60, 60, {100e6}}},
                                             {"b210", {2, 76, 89.8, {}}},
                                             {"x310", {2, 31.5, 31.5, {200e6, 184.32e6}}},
                                             {"n310", {4, 75, 65, {125e6, 122.88e6, 153.6e6}}}};

class strict_radio : public SoapySDR::Device
{
public:
    explicit strict_radio(const SoapySDR::Kwargs& args)
        : d_args(args), d_model(models.at(text("model"))), d_channels(number("channels", 1)),
          d_drop(number("drop", -1)), d_slow(number("slow", 1)),
          d_clock(number("master_clock_rate", d_model.clocks.empty() ? 16e6 : d_model.clocks[0])),
          d_rx(text("folder") + "/rx.cf32", std::ios::binary),
          d_tx(text("folder") + "/tx.cf32", std::ios::binary), d_log(text("folder") + "/log.txt")
    {
        const auto& clocks = d_model.clocks;
        if (d_channels > d_model.channels ||
            (clocks.empty() ? d_clock * d_channels > 61.44e6
                            : !std::count(clocks.begin(), clocks.end(), d_clock)))
            throw std::runtime_error("this model has no such master clock or channel count");
        if (args.count("role"))
            d_room.emplace(text("room"), text("role") == "bs", number("antennas", 1));
    }

    size_t getNumChannels(int) const override { return d_channels; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX"}; }
    std::string getAntenna(int, size_t) const override { return "TX/RX"; }
    void setAntenna(int way, size_t channel, const std::string& name) override
    {
        if (name != "TX/RX")
            throw std::runtime_error("no such port");
        note("antenna", way, channel, name);
    }
    std::vector<std::string> listGains(int, size_t) const override { return {"amplifier"}; }
    SoapySDR::Range getGainRange(int way, size_t, const std::string&) const override
    {
        return {0, way == SOAPY_SDR_RX ? d_model.rx_gain : d_model.tx_gain, 0.1};
    }
    void setGain(int way, size_t channel, const std::string&, double gain) override
    {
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
        const long long now = true_time() - d_zero;
        return what == "PPS" ? now / 1000000000 * 1000000000 : now;
    }
    void setHardwareTime(long long time, const std::string& what) override
    {
        if (what != "CMD")
            d_zero = true_time() - time;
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
        const bool timed = flags & SOAPY_SDR_HAS_TIME, late = timed && time < getHardwareTime("");
        const long long first = timeNsToTicks(timed ? time : getHardwareTime(""), d_rate);
        note(late    ? "late_command"
             : count ? "window"
                     : "start",
             ticksToTimeNs(first, d_rate), timed, count, d_commands.size());
        d_late_command |= late;
        if (!late && !number("mute", 0))
            d_commands.push_back({first, first, count ? first + (long long)count : 1LL << 62});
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
            auto& [first, next, end] = d_commands.front();
            if (next - first == d_drop) {
                next += 137;
                return SOAPY_SDR_OVERFLOW;
            }
            count = std::min<long long>({8192, (long long)room, end - next,
                                         d_drop > next - first ? d_drop - next + first : 8192});
            wait = std::min<long long>(
                wait, (ticksToTimeNs(next + count, d_rate) - getHardwareTime("")) * d_slow);
        }
        if (wait > 0 || !count) {
            lock.unlock();
            std::this_thread::sleep_for(std::chrono::nanoseconds(wait));
            return SOAPY_SDR_TIMEOUT;
        }
        auto& [first, next, end] = d_commands.front();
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
        if (d_burst_time < getHardwareTime("") + number("lag", 0) * 1e9) {
            ++d_late_bursts;
            note("late_burst", d_burst_time);
        } else {
            if (d_room)
                d_room->send(timeNsToTicks(d_burst_time, d_rate) + timeNsToTicks(d_zero, d_rate),
                             d_burst);
            else
                d_tx.write(reinterpret_cast<const char*>(d_burst.data()),
                           d_burst.size() * sizeof(sample))
                    .flush();
            note("tx", d_burst.size() / d_channels, d_burst_time);
        }
        d_burst.clear();
        return count;
    }

    int readStreamStatus(SoapySDR::Stream*, size_t& channels, int& flags, long long&,
                         long timeout) override
    {
        channels = 1, flags = 0;
        if (d_late_bursts && d_late_bursts--)
            return SOAPY_SDR_TIME_ERROR;
        std::this_thread::sleep_for(std::chrono::microseconds(timeout));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    struct command {
        long long first, next, end;
    };

    SoapySDR::Kwargs d_args;
    model d_model;
    size_t d_channels;
    long long d_drop, d_slow, d_burst_time = 0;
    double d_clock, d_rate = 2e6, d_tuning[2][2] = {{0, 1e9}, {0, 1e9}};
    std::ifstream d_rx;
    std::ofstream d_tx, d_log;
    std::optional<room> d_room;
    std::mutex d_mutex, d_log_mutex;
    std::deque<command> d_commands;
    std::vector<sample> d_burst;
    bool d_late_command = false;
    std::atomic<int> d_late_bursts = 0;
    std::atomic<long long> d_zero = true_time();

    std::string text(const std::string& name) const
    {
        return d_args.count(name) ? d_args.at(name) : "";
    }
    double number(const std::string& name, double usual) const
    {
        return d_args.count(name) ? std::stod(d_args.at(name)) : usual;
    }
    long long true_time() const
    {
        return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch())
                   .count() /
               d_slow;
    }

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
