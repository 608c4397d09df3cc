// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>

namespace gr::dam
{

struct dictionary;

/// When BOMP stops. The first rule that is set applies: steps, epsilon, then the noise test.
struct bomp_stop {
    std::size_t steps = 0;   ///< take exactly this many steps
    double epsilon = -1;     ///< go on while the residual norm falls by more than this
    double noise_power = -1; ///< per sample; negative: estimate it from the residual
    double floor = 0;        ///< a step must remove this many noise powers; 0: set from M
    bool keep_first = true;  ///< keep the first step even if noise explains it, as the paper does
    /// A step takes one tap of all a UE's antennas. X's rows are by UE, then antenna, then tap.
    std::size_t ue_antennas = 1, users = 1;
};

struct bomp_result {
    std::size_t steps = 0;  ///< the rows of X that were taken
    double noise_power = 0; ///< the given one, or the estimate
    double error_power = 0; ///< expected ||estimate - taps||^2 from noise on the chosen taps
    bool detected = false;  ///< whether any step stood out from the noise
};

/// Block orthogonal matching pursuit for Y = H X + Z. One object may serve many threads.
class bomp
{
public:
    /// X is Toeplitz: `pilot` holds x[1-K] .. x[N-1].
    static bomp from_pilot(const std::complex<double>* pilot, std::size_t length, std::size_t taps);

    /// X is any (K, N) row-major matrix.
    static bomp from_matrix(const std::complex<double>* x, std::size_t taps, std::size_t samples);

    std::size_t taps() const;
    std::size_t samples() const;

    /// `received` is (M, N), row-major or not. Writes `estimate`, (M, K) row-major, and up to
    /// min(N, K) entries of `support`. T is float or double.
    /// Throws std::invalid_argument on a NaN or an infinity.
    template <typename T>
    bomp_result solve(const std::complex<T>* received, std::size_t antennas, bool row_major,
                      const bomp_stop& stop, std::complex<T>* estimate,
                      std::int64_t* support) const;

private:
    std::shared_ptr<const dictionary> d_dictionary;
};

} // namespace gr::dam
