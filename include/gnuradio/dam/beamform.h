// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::dam
{

/// The MMSE beamformers, up to a positive factor, that align the taps at `positions`.
///
/// `taps` is (M, K) and `weights` (M, count), both row-major. A position may lie outside 0..K-1:
/// its beam then only cancels interference. `loading` is noise power over transmit power.
void mmse_weights(const std::complex<double>* taps, std::size_t antennas, std::size_t num_taps,
                  const std::int64_t* positions, std::size_t count, double loading,
                  std::complex<double>* weights);

/// `gains` is (count, antennas) and row-major. `delays` are in symbols.
struct path_set {
    const std::complex<double>* gains;
    const double* delays;
    std::size_t count, antennas;
    double rolloff;
};

/// Up to `budget` continuous positions to align, in rising order, at most `max_delay` - 1 apart.
/// After the first, each must gather `least_worth` of energy that the others do not.
std::vector<double> fractional_positions(const path_set& paths, std::size_t budget,
                                         double max_delay, double least_worth);

/// The response is judged on `lags` symbols from `first_lag`, among which is 0, the main arrival.
/// `ridge` is power charged for each weight besides what it sends.
struct weights_request {
    const double* positions;
    std::size_t count;
    long first_lag;
    std::size_t lags;
    double loading, ridge;
};

/// The MMSE weights, (antennas, count) and row-major, for a few continuous positions.
void fractional_weights(const path_set& paths, const weights_request& asked,
                        std::complex<double>* weights);

} // namespace gr::dam
