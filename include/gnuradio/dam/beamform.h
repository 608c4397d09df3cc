// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace gr::dam
{

/// The MMSE beamformers, up to a positive factor, that align the taps at `positions`.
///
/// `taps` is (M, K) and `weights` (M, count), both row-major. A position may lie outside 0..K-1:
/// its beam then only cancels interference. `loading` is noise power over transmit power.
void mmse_weights(const std::complex<double>* taps, std::size_t antennas, std::size_t num_taps,
                  const std::int64_t* positions, std::size_t count, double loading,
                  std::complex<double>* weights);

} // namespace gr::dam
