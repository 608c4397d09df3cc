// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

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

std::vector<double> fractional_positions(const path_set& paths, std::size_t budget,
                                         double max_delay, double least_worth)
{
    if (paths.count == 0 || paths.antennas == 0)
        throw std::invalid_argument("there are no paths to align");
    const double* parts = reinterpret_cast<const double*>(paths.gains);
    const auto finite = [](double value) { return std::isfinite(value); };
    if (!std::all_of(paths.delays, paths.delays + paths.count, finite) ||
        !std::all_of(parts, parts + 2 * paths.count * paths.antennas, finite))
        throw std::invalid_argument("the paths hold NaN or infinite values");
    return active_kernels().fractional_positions(paths, budget, max_delay, least_worth);
}

void fractional_weights(const path_set& paths, const weights_request& asked, cdouble* weights)
{
    if (paths.count == 0 || paths.antennas == 0 || asked.count == 0 || asked.first_lag > 0 ||
        asked.first_lag + long(asked.lags) <= 0 || !(asked.loading > 0 && asked.ridge > 0))
        throw std::invalid_argument("the weights need paths, positions, lag 0 and a loading");
    active_kernels().fractional_weights(paths, asked, weights);
}

} // namespace gr::dam
