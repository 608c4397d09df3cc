// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

#include <gnuradio/dam/simd.h>

#include <cstdlib>

namespace gr::dam
{
namespace
{

std::vector<const kernels*> runnable()
{
    std::vector<const kernels*> levels;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
            levels.push_back(&avx512_kernels);
        levels.push_back(&avx2_kernels);
    }
#endif
    levels.push_back(&portable_kernels);
    return levels;
}

const kernels& choose()
{
    const char* forced = std::getenv("DAM_SIMD");
    std::string names;
    for (const kernels* level : runnable()) {
        if (!forced || !*forced || !std::strcmp(forced, level->name))
            return *level;
        names += (names.empty() ? "" : ", ") + std::string(level->name);
    }
    throw std::invalid_argument("DAM_SIMD is '" + std::string(forced) +
                                "', but this CPU runs only: " + names);
}

} // namespace

const kernels& active_kernels()
{
    static const kernels& chosen = choose();
    return chosen;
}

std::vector<std::string> simd_levels()
{
    std::vector<std::string> names;
    for (const kernels* level : runnable())
        names.emplace_back(level->name);
    return names;
}

std::string simd_level() { return active_kernels().name; }

} // namespace gr::dam
