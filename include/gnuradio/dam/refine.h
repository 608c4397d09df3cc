// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <variant>
#include <vector>

namespace gr::dam
{

struct delay_table;

struct refined_path {
    double delay; ///< in taps
    /// The spatial frequency, in radians from column to column; NaN if the path is no plane wave.
    double frequency;
    double power;             ///< summed over the antennas
    double row_frequency = 0; ///< likewise, from row to row
};

/// The estimator's optional stages, as bits. Each can be left out to see what it buys.
namespace refined_stage
{
constexpr unsigned second_start = 1, noise_starts = 2, rolloff = 4, rays = 8, rays_first = 16,
                   relocate = 32, average_delays = 64, faint = 128, field = 256, grid = 512,
                   echoes = 1024, shared_delays = 2048, all = 4095;
constexpr unsigned hedge = average_delays; ///< another name for it
} // namespace refined_stage

/// Two of the panel's, for each of a UE's eight antennas.
constexpr std::ptrdiff_t most_polarisations = 16;

/// What the estimator is told beside the samples.
struct refined_request {
    std::size_t antennas = 0;
    double noise_power = -1; ///< for each sample; a negative one is estimated
    /// Further values that hold only noise, which help to estimate it.
    double spare_energy = 0, spare_count = 0;
    unsigned stages = refined_stage::all;
    /// The antennas are a flat panel's, numbered by polarisation, then row, then column. A UE's
    /// antennas that are heard through one pilot count as further polarisations.
    std::size_t rows = 1, polarisations = 1;
};

struct refined_result {
    /// The estimate in continuous time: taps[m, k] = sum_p gains[p * M + m] pulse(k - delays[p]).
    std::vector<double> delays;
    std::vector<std::complex<double>> gains;
    double rolloff = 0; ///< of that pulse
    std::vector<refined_path> paths;
    bool detected = false; ///< whether any path is more likely there than not
    double noise_power = 0;
    double error_power = 0; ///< expected ||estimate - taps||^2
};

/// Off-grid estimation for Y = H X + Z: plane waves over a diffuse field.
/// See docs/theory/refined.md.
class refiner
{
public:
    /// `x` is the (K, N) row-major matrix X, and `rolloff` that of the raised-cosine pulse.
    refiner(const std::complex<double>* x, std::size_t taps, std::size_t samples, double rolloff);

    std::size_t taps() const;
    std::size_t samples() const;

    /// `received` is (M, N) and `estimate` (M, K), both row-major. A negative `noise_power` is
    /// estimated, helped by `spare_count` further noise-only values of energy `spare_energy`.
    refined_result solve(const std::complex<double>* received, std::size_t antennas,
                         double noise_power, double spare_energy, double spare_count,
                         std::complex<double>* estimate) const;

    /// The same with only these `refined_stage`s.
    refined_result solve(const std::complex<double>* received, std::size_t antennas,
                         double noise_power, double spare_energy, double spare_count,
                         unsigned stages, std::complex<double>* estimate) const;

    /// The same for any panel.
    refined_result solve(const std::complex<double>* received, const refined_request& request,
                         std::complex<double>* estimate) const;

private:
    std::shared_ptr<const delay_table> d_table;
};

/// Each vector has an entry for each cluster.
struct joint_clusters {
    std::vector<std::int64_t> users;
    std::vector<double> delays;    ///< in taps of that UE's window
    std::vector<double> variances; ///< of the gain at each antenna
    double noise_power = 0;        ///< given or estimated, and never too faint to compute with
};

/// The refiner's first stage for several UEs that are heard at once: Y = sum_u H_u X_u + Z.
class cluster_finder
{
public:
    /// `x` holds each UE's (K, N) row-major matrix X in turn.
    cluster_finder(const std::complex<double>* x, std::size_t users, std::size_t taps,
                   std::size_t samples, double rolloff);

    std::size_t samples() const;

    /// `received` is (M, N), row-major. A negative `noise_power` is estimated.
    joint_clusters solve(const std::complex<double>* received, std::size_t antennas,
                         double noise_power) const;

private:
    std::shared_ptr<const delay_table> d_table;
};

/// The tuned constants of lib/refined/constants.h, by name.
std::map<std::string, std::variant<int, double, std::vector<double>>> refined_constants();

} // namespace gr::dam
