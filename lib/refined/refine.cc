// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

namespace gr::dam
{

namespace
{

std::shared_ptr<const delay_table> make_table(const cdouble* x, std::size_t users, std::size_t taps,
                                              std::size_t samples, double rolloff)
{
    if (users == 0 || taps == 0 || samples == 0 || !(rolloff >= 0 && rolloff <= 1))
        throw std::invalid_argument(
            "the refined estimator needs a pilot and a roll-off from 0 to 1");
    return std::make_shared<delay_table>(
        active_kernels().tabulate(x, users, taps, samples, rolloff));
}

} // namespace

refiner::refiner(const cdouble* x, std::size_t taps, std::size_t samples, double rolloff)
    : d_table(make_table(x, 1, taps, samples, rolloff))
{
}

std::size_t refiner::taps() const { return d_table->taps; }
std::size_t refiner::samples() const { return d_table->samples; }

refined_result refiner::solve(const cdouble* received, std::size_t antennas, double noise_power,
                              double spare_energy, double spare_count, cdouble* estimate) const
{
    return solve(received, antennas, noise_power, spare_energy, spare_count, refined_stage::all,
                 estimate);
}

refined_result refiner::solve(const cdouble* received, std::size_t antennas, double noise_power,
                              double spare_energy, double spare_count, unsigned stages,
                              cdouble* estimate) const
{
    return solve(received, {antennas, noise_power, spare_energy, spare_count, stages}, estimate);
}

refined_result refiner::solve(const cdouble* received, const refined_request& request,
                              cdouble* estimate) const
{
    if (request.antennas == 0)
        throw std::invalid_argument("received has no antennas");
    if (request.rows == 0 || request.polarisations == 0 ||
        index(request.polarisations) > most_polarisations ||
        request.antennas % (request.rows * request.polarisations))
        throw std::invalid_argument("the antennas are not whole rows of up to 16 polarisations");
    return active_kernels().refine(*d_table, received, request, estimate);
}

cluster_finder::cluster_finder(const cdouble* x, std::size_t users, std::size_t taps,
                               std::size_t samples, double rolloff)
    : d_table(make_table(x, users, taps, samples, rolloff))
{
}

std::size_t cluster_finder::samples() const { return d_table->samples; }

joint_clusters cluster_finder::solve(const cdouble* received, std::size_t antennas,
                                     double noise_power) const
{
    if (antennas == 0)
        throw std::invalid_argument("received has no antennas");
    return active_kernels().find_clusters(*d_table, received, antennas, noise_power);
}

std::map<std::string, std::variant<int, double, std::vector<double>>> refined_constants()
{
    return {
#define DAM_CONSTANT(type, name, value) {#name, type(value)},
#define DAM_CONSTANTS(name, ...) {#name, std::vector<double>{__VA_ARGS__}},
#include "constants.h"
    };
}

} // namespace gr::dam
