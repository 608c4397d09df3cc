// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker's fit of moving paths. docs/theory/motion.md has the equations.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dam
{

/// With Y a burst's samples and X its pilot's matrix: (Y X^H)^T, which is (K, M), and (X X^H)^T.
/// Both are row-major. Bursts with one pilot should share its `gram`.
struct heard_burst {
    double time;
    const std::complex<double>*match, *gram;
};

/// The oldest burst comes first, and the newest has time 0.
struct burst_window {
    std::size_t taps, antennas;
    double noise_power, rolloff;
    std::vector<heard_burst> bursts;
    /// The antennas are a panel's, numbered by polarisation, then row, then column.
    std::size_t rows = 1, polarisations = 1;
};

/// Rays come first, and only they have spatial `frequencies`, in radians from column to column.
/// `turns` are the Doppler shifts, in radians a symbol. A variance is that of one antenna's gain.
struct moving_paths {
    std::vector<double> delays, turns, frequencies, variances;
    std::vector<double> row_frequencies = {}; ///< from row to row; one row needs none
};

struct moving_gains {
    std::vector<std::complex<double>> vectors; ///< (paths, M), at time 0
    std::vector<std::complex<double>> gram;    ///< (paths, paths), of the paths' signals
    std::vector<double> worths, variances, freedoms;
    double explained; ///< of the bursts' energy
};

moving_gains fit_moving_gains(const burst_window& window, const moving_paths& paths);

/// Moves `paths` by one Gauss-Newton step from their fitted `vectors`, and returns the fall in cost
/// that it promises, over the noise power. `usual_turn` is the spread expected of the Dopplers.
double step_moving_paths(const burst_window& window, moving_paths& paths,
                         const std::complex<double>* vectors, double usual_turn, double damping);

/// The delays lie half a tap apart, from -1/2 to K - 1/2, and the power at each has a weight.
struct search_grid {
    std::vector<double> turns, weights;
    std::size_t reach; ///< taps on either side at which a pulse is cut
};

/// Beams are a DFT's, at least twice as many as the elements along each axis that has several.
/// They are numbered by row, then column. A height is summed over the polarisations.
struct search_result {
    std::vector<double> ratios;      ///< (Dopplers, delays): the mean height over the beams
    std::vector<double> top_beams;   ///< each beam's height where that mean is highest
    std::vector<double> heights;     ///< each beam's highest
    std::vector<std::int64_t> cells; ///< where that is, as an index into `ratios`
};

/// Searches what `paths`, with their fitted `vectors`, leave of the bursts.
search_result search_residual(const burst_window& window, const moving_paths& paths,
                              const std::complex<double>* vectors, const search_grid& grid);

} // namespace gr::dam
