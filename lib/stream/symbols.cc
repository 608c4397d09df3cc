// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

namespace gr::dam
{

void add_noise(sample* values, std::size_t count, float deviation, std::uint64_t key,
               std::uint64_t first)
{
    active_kernels().noise(values, count, deviation, key, first);
}

void look_up(const sample* points, const std::uint8_t* labels, std::size_t count, sample* out)
{
    for (std::size_t i = 0; i < count; ++i)
        out[i] = points[labels[i]];
}

comparison compare(const sample* symbols, const sample* sent, std::size_t count, int levels,
                   float step, bool both_axes)
{
    if (levels < 2 || levels > 16 || !(step > 0))
        throw std::invalid_argument("a constellation needs 2 to 16 levels, a positive step apart");
    return active_kernels().compare(symbols, sent, count, levels, step, both_axes);
}

} // namespace gr::dam
