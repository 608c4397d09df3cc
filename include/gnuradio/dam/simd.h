// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <string>
#include <vector>

namespace gr::dam
{

/// The levels that this CPU can run, fastest first: "avx512", "avx2", "portable".
std::vector<std::string> simd_levels();

/// The level in use: the fastest, unless the environment variable DAM_SIMD names another.
/// Throws std::invalid_argument if DAM_SIMD names one that this CPU cannot run.
std::string simd_level();

} // namespace gr::dam
