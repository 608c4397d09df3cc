// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

namespace gr::dam
{
namespace
{

void check(const burst_window& window, const moving_paths& paths)
{
    const std::size_t count = paths.delays.size();
    if (window.bursts.empty() || window.taps == 0 || window.antennas == 0)
        throw std::invalid_argument("the tracker's window is empty");
    if (window.rows == 0 || window.polarisations == 0 ||
        window.antennas % (window.rows * window.polarisations))
        throw std::invalid_argument("the antennas do not fill the panel");
    if (paths.turns.size() != count || paths.variances.size() != count ||
        paths.frequencies.size() > count ||
        (window.rows > 1 && paths.row_frequencies.size() != paths.frequencies.size()))
        throw std::invalid_argument("the paths' arrays differ in length");
}

} // namespace

moving_gains fit_moving_gains(const burst_window& window, const moving_paths& paths)
{
    check(window, paths);
    return paths.delays.empty() ? moving_gains{} : active_kernels().fit_moving(window, paths);
}

double step_moving_paths(const burst_window& window, moving_paths& paths, const cdouble* vectors,
                         double usual_doppler, double damping)
{
    check(window, paths);
    return paths.delays.empty()
               ? 0
               : active_kernels().step_moving(window, paths, vectors, usual_doppler, damping);
}

search_result search_residual(const burst_window& window, const moving_paths& paths,
                              const cdouble* vectors, const search_grid& grid)
{
    check(window, paths);
    if (grid.weights.size() != 2 * window.taps + 1)
        throw std::invalid_argument("the search needs a weight for each half tap");
    return active_kernels().search(window, paths, vectors, grid);
}

} // namespace gr::dam
