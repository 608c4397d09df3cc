// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

#include <gnuradio/dam/beamform.h>

namespace gr::dam
{

void mmse_weights(const cdouble* taps, std::size_t antennas, std::size_t num_taps,
                  const std::int64_t* positions, std::size_t count, double loading,
                  cdouble* weights)
{
    if (antennas == 0 || num_taps == 0 || count == 0 || !(loading >= 0))
        throw std::invalid_argument("MMSE needs taps, positions and a loading of at least 0");
    const std::int64_t reach = 4 * num_taps + 1024;
    for (std::size_t l = 0; l < count; ++l)
        if (positions[l] < -reach || positions[l] > reach)
            throw std::invalid_argument("a position lies far outside the taps");
    active_kernels().mmse(taps, antennas, num_taps, positions, count, loading, weights);
}

} // namespace gr::dam
