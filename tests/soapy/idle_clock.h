// SPDX-License-Identifier: GPL-3.0-or-later
// A clock that runs only while every other thread of the process sleeps. To the radio the host is
// then infinitely fast, however busy it is, but it still pays for each time that it waits. Two
// processes that share a file keep in step, and neither clock starts before the other.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstring>
#include <filesystem>
#include <string>
#include <thread>

class idle_clock
{
public:
    // `side` is 0 or 1. With no `file` there is no other process.
    idle_clock(const std::string& file, int side)
    {
        const int fd = file.empty() ? -1 : open(file.c_str(), O_RDWR | O_CREAT, 0600);
        if (!file.empty() && ftruncate(fd, 2 * sizeof(end)))
            throw std::runtime_error("cannot make the shared clock");
        void* memory = mmap(nullptr, 2 * sizeof(end), PROT_READ | PROT_WRITE,
                            MAP_SHARED | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);
        close(fd);
        d_own = static_cast<end*>(memory) + side;
        d_other = static_cast<end*>(memory) + 1 - side;
        d_own->pid = getpid();
        if (file.empty())
            d_other->granted = for_ever;
    }
    ~idle_clock()
    {
        d_stopping = true;
        if (d_ticker.joinable())
            d_ticker.join();
    }

    void start()
    {
        if (!d_ticker.joinable())
            d_ticker = std::thread([this] { tick(); });
    }
    long long nanoseconds() const
    {
        return std::min(d_own->granted.load(), d_other->granted.load());
    }

private:
    struct end {
        std::atomic<long long> granted, pid;
    };
    static constexpr long long step_ns = 500'000, for_ever = 1LL << 62;

    end *d_own, *d_other;
    std::string d_last_awake = "/proc/self";
    std::thread d_ticker;
    std::atomic<bool> d_stopping = false;

    void tick()
    {
        while (!d_stopping) {
            std::this_thread::sleep_for(std::chrono::nanoseconds(step_ns));
            if (d_own->granted <= d_other->granted)
                d_own->granted += all_asleep() ? step_ns : 0;
            else if (d_other->pid && state("/proc/" + std::to_string(d_other->pid)) == 'Z')
                d_other->granted = for_ever;
        }
    }

    // Linux's letter for a thread or a process; Z if it has ended.
    static char state(const std::string& folder)
    {
        char line[64] = {};
        const int fd = open((folder + "/stat").c_str(), O_RDONLY);
        const std::string text(line, std::max<long>(read(fd, line, sizeof line), 0));
        close(fd);
        return text.empty() ? 'Z' : text[text.rfind(')') + 2];
    }

    bool all_asleep()
    {
        const auto awake = [](const std::string& task) { return !std::strchr("SZ", state(task)); };
        // The thread that was awake last time usually still is, which saves reading the others.
        if (awake(d_last_awake))
            return false;
        std::error_code gone;
        for (const auto& task : std::filesystem::directory_iterator("/proc/self/task", gone))
            if (task.path().filename() != std::to_string(gettid()) && awake(task.path())) {
                d_last_awake = task.path();
                return false;
            }
        return true;
    }
};
