// SPDX-License-Identifier: GPL-3.0-or-later
// A SoapySDR radio for driving the real gr-uhd blocks with no hardware. Its arguments:
//   folder=DIR  it plays DIR/rx.cf32 (interleaved channels) in real time, then silence. It writes
//               DIR/tx.cf32, and DIR/log.txt with the time of sample 0 and of every transmit call.
//   channels=N
//   drop=INDEX  it overflows once there, and loses 137 samples.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <fstream>
#include <mutex>
#include <thread>

namespace
{

using sample = std::complex<float>;
using steady = std::chrono::steady_clock;

class file_radio : public SoapySDR::Device
{
public:
    explicit file_radio(const SoapySDR::Kwargs& args)
        : d_channels(std::stoul(args.at("channels"))),
          d_drop(args.count("drop") ? std::stoll(args.at("drop")) : -1),
          d_rx(args.at("folder") + "/rx.cf32", std::ios::binary),
          d_tx(args.at("folder") + "/tx.cf32", std::ios::binary),
          d_log(args.at("folder") + "/log.txt")
    {
    }

    size_t getNumChannels(int) const override { return d_channels; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX"}; }
    std::string getAntenna(int, size_t) const override { return "TX/RX"; }
    void setAntenna(int way, size_t channel, const std::string& name) override
    {
        note("antenna", way, channel, name);
    }
    std::vector<std::string> listGains(int, size_t) const override { return {"amplifier"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string&) const override
    {
        return {0, 60, 1};
    }
    void setGain(int way, size_t channel, const std::string&, double gain) override
    {
        note("gain", way, channel, gain);
    }
    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string&) const override
    {
        return {{1e6, 6e9}};
    }
    void setFrequency(int, size_t, const std::string&, double hertz,
                      const SoapySDR::Kwargs&) override
    {
        d_frequency = hertz;
    }
    double getFrequency(int, size_t, const std::string&) const override { return d_frequency; }
    std::vector<double> listSampleRates(int, size_t) const override { return {2e5, 2e6}; }
    void setSampleRate(int, size_t, double rate) override { d_rate = rate < 1e6 ? 2e5 : 2e6; }
    double getSampleRate(int, size_t) const override { return d_rate; }
    double getMasterClockRate() const override { return 1e8; }
    void setClockSource(const std::string& source) override { note("clock", source); }
    void setTimeSource(const std::string& source) override { note("time", source); }

    bool hasHardwareTime(const std::string&) const override { return true; }
    long long getHardwareTime(const std::string& what) const override
    {
        const long long now = std::chrono::nanoseconds(steady::now() - d_zero).count();
        return what == "PPS" ? now / 1000000000 * 1000000000 : now;
    }
    void setHardwareTime(long long time, const std::string& what) override
    {
        if (what != "CMD")
            d_zero = steady::now() - std::chrono::nanoseconds(time);
    }

    SoapySDR::Stream* setupStream(int way, const std::string&, const std::vector<size_t>&,
                                  const SoapySDR::Kwargs&) override
    {
        return reinterpret_cast<SoapySDR::Stream*>(way == SOAPY_SDR_RX ? static_cast<void*>(&d_rx)
                                                                       : &d_tx);
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 2048; }
    int activateStream(SoapySDR::Stream* stream, int flags, long long time, size_t) override
    {
        if (static_cast<void*>(stream) == &d_rx) {
            d_start = flags & SOAPY_SDR_HAS_TIME ? time : getHardwareTime("");
            d_running = true;
            note("start", d_start, bool(flags & SOAPY_SDR_HAS_TIME));
        }
        return 0;
    }
    int deactivateStream(SoapySDR::Stream* stream, int, long long) override
    {
        d_running = d_running && static_cast<void*>(stream) != &d_rx;
        return 0;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t room, int& flags,
                   long long& time, long timeout) override
    {
        if (d_index == d_drop) {
            d_index += 137;
            return SOAPY_SDR_OVERFLOW;
        }
        const long long count = std::min<long long>(
            {2048, (long long)room, d_drop > d_index ? d_drop - d_index : 2048});
        const long long wait =
            d_start + SoapySDR::ticksToTimeNs(d_index + count, d_rate) - getHardwareTime("");
        const bool in_time = d_running && wait <= 1000 * timeout;
        std::this_thread::sleep_for(std::chrono::nanoseconds(in_time ? wait : 1000 * timeout));
        if (!in_time)
            return SOAPY_SDR_TIMEOUT;
        std::vector<sample> block(count * d_channels);
        d_rx.seekg(d_index * d_channels * sizeof(sample));
        d_rx.read(reinterpret_cast<char*>(block.data()), block.size() * sizeof(sample));
        for (size_t i = 0; i < block.size(); ++i)
            static_cast<sample*>(buffers[i % d_channels])[i / d_channels] = block[i];
        flags = SOAPY_SDR_HAS_TIME, time = d_start + SoapySDR::ticksToTimeNs(d_index, d_rate);
        d_index += count;
        return count;
    }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int& flags,
                    long long time, long) override
    {
        for (size_t i = 0; i < count * d_channels; ++i)
            d_tx.write(static_cast<const char*>(buffers[i % d_channels]) +
                           i / d_channels * sizeof(sample),
                       sizeof(sample));
        d_tx.flush();
        note("tx", count, flags & SOAPY_SDR_HAS_TIME ? time : -1,
             bool(flags & SOAPY_SDR_END_BURST));
        return count;
    }

    int readStreamStatus(SoapySDR::Stream*, size_t&, int&, long long&, long timeout) override
    {
        std::this_thread::sleep_for(std::chrono::microseconds(timeout));
        return SOAPY_SDR_TIMEOUT;
    }

private:
    size_t d_channels;
    long long d_drop, d_start = 0, d_index = 0;
    std::ifstream d_rx;
    std::ofstream d_tx, d_log;
    std::mutex d_log_mutex;
    double d_frequency = 1e9, d_rate = 2e6;
    std::atomic<bool> d_running = false;
    steady::time_point d_zero = steady::now();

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
SoapySDR::Device* make(const SoapySDR::Kwargs& args) { return new file_radio(args); }

const SoapySDR::Registry registration("file_radio", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
