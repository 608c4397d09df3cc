// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

namespace gr::dam
{

/// Runs job(0) .. job(count - 1) on this thread and `threads` - 1 new ones. Between its own jobs
/// this thread calls done(first, end) for the finished ones, in order. Rethrows what either throws.
///
/// A pool would be slower: Linux wakes a sleeping thread on its waker's core, but starts a new one
/// on an idle core.
template <typename Job, typename Done>
void share_work(std::size_t count, std::size_t threads, const Job& job, const Done& done)
{
    constexpr std::size_t reports = 8;
    const std::size_t size = std::clamp<std::size_t>(count / (32 * threads), 1, 256),
                      shares = (count + size - 1) / size;
    std::vector<std::atomic<bool>> finished(shares);
    std::atomic<std::size_t> next = 0;
    const auto work = [&](const auto& after_each) {
        try {
            for (std::size_t share = next++; share < shares; share = next++) {
                for (std::size_t i = share * size; i < std::min(count, (share + 1) * size); ++i)
                    job(i);
                finished[share] = true;
                after_each();
            }
        } catch (...) {
            next = shares;
            throw;
        }
    };
    std::vector<std::future<void>> helpers;
    for (std::size_t h = 1; h < std::min(threads, shares); ++h)
        helpers.push_back(std::async(std::launch::async, [&] { work([] {}); }));

    std::size_t ready = 0, reported = 0;
    work([&] {
        while (ready < shares && finished[ready])
            ++ready;
        if (threads > 1 && ready < shares && ready > reported + shares / reports)
            done(reported * size, ready * size), reported = ready;
    });
    for (std::future<void>& helper : helpers)
        helper.get();
    done(reported * size, count);
}

} // namespace gr::dam
