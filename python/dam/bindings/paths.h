// SPDX-License-Identifier: GPL-3.0-or-later
// The tracker's and the fractional precoder's kernels.
#pragma once

#include "arrays.h"

#include <gnuradio/dam/beamform.h>
#include <gnuradio/dam/track.h>

namespace gr::dam
{

inline output<double> array_of(const std::vector<double>& values)
{
    return output<double>(values.size(), values.data());
}

/// Delays, Dopplers, (rays, 2) spatial frequencies, and variances.
using bound_guess = std::array<input<double>, 4>;
/// The bursts' times, matches and Gram matrices, then the panel's rows and polarisations.
using bound_window = std::tuple<input<double>, std::vector<input<cdouble>>,
                                std::vector<input<cdouble>>, std::size_t, std::size_t>;

inline moving_paths paths_of(const bound_guess& guess)
{
    const auto values = [&](int i) {
        return std::vector<double>(guess[i].data(), guess[i].data() + guess[i].size());
    };
    moving_paths paths{values(0), values(1), {}, values(3)};
    require(guess[2].ndim() == 2 && guess[2].shape(1) == 2);
    for (py::ssize_t r = 0; r < guess[2].shape(0); ++r) {
        paths.frequencies.push_back(guess[2].data()[2 * r]);
        paths.row_frequencies.push_back(guess[2].data()[2 * r + 1]);
    }
    return paths;
}

inline output<double> spatial_frequencies_of(const moving_paths& paths)
{
    output<double> pairs({paths.frequencies.size(), std::size_t(2)});
    for (std::size_t r = 0; r < paths.frequencies.size(); ++r) {
        pairs.mutable_data()[2 * r] = paths.frequencies[r];
        pairs.mutable_data()[2 * r + 1] = paths.row_frequencies[r];
    }
    return pairs;
}

/// The window points into `bursts`.
inline burst_window window_of(const bound_window& bursts, double noise_power, double rolloff)
{
    const auto& [times, matches, grams, rows, polarisations] = bursts;
    const std::size_t count = times.size();
    require(count > 0 && matches.size() == count && grams.size() == count &&
            matches[0].ndim() == 2);
    const py::ssize_t taps = matches[0].shape(0), antennas = matches[0].shape(1);
    burst_window window{std::size_t(taps), std::size_t(antennas), noise_power, rolloff, {}, rows,
                        polarisations};
    for (std::size_t b = 0; b < count; ++b) {
        require(matches[b].size() == taps * antennas && grams[b].size() == taps * taps);
        window.bursts.push_back({times.data()[b], matches[b].data(), grams[b].data()});
    }
    return window;
}

inline void bind_tracker(py::module_& m)
{
    m.def("fit_moving",
          [](const bound_window& bursts, const bound_guess& guess, double noise, double rolloff) {
              const burst_window window = window_of(bursts, noise, rolloff);
              const moving_paths paths = paths_of(guess);
              moving_gains fit;
              {
                  py::gil_scoped_release unlocked;
                  fit = fit_moving_gains(window, paths);
              }
              const py::ssize_t count = paths.delays.size(), antennas = window.antennas;
              return py::make_tuple(output<cdouble>({count, antennas}, fit.vectors.data()),
                                    output<cdouble>({count, count}, fit.gram.data()),
                                    array_of(fit.worths), array_of(fit.variances),
                                    array_of(fit.freedoms), fit.explained);
          });
    m.def("step_moving", [](const bound_window& bursts, const bound_guess& guess, double noise,
                            double rolloff, const input<cdouble>& vectors, double usual_doppler,
                            double damping) {
        const burst_window window = window_of(bursts, noise, rolloff);
        moving_paths paths = paths_of(guess);
        require(std::size_t(vectors.size()) == paths.delays.size() * window.antennas);
        double promised;
        {
            py::gil_scoped_release unlocked;
            promised = step_moving_paths(window, paths, vectors.data(), usual_doppler, damping);
        }
        return py::make_tuple(array_of(paths.delays), array_of(paths.turns),
                              spatial_frequencies_of(paths), promised);
    });
    m.def("search_residual", [](const bound_window& bursts, const bound_guess& guess, double noise,
                                double rolloff, const input<cdouble>& vectors,
                                const std::vector<double>& dopplers,
                                const std::vector<double>& weights, std::size_t reach) {
        const burst_window window = window_of(bursts, noise, rolloff);
        const moving_paths paths = paths_of(guess);
        require(std::size_t(vectors.size()) == paths.delays.size() * window.antennas);
        search_result found;
        {
            py::gil_scoped_release unlocked;
            found = search_residual(window, paths, vectors.data(), {dopplers, weights, reach});
        }
        return py::make_tuple(
            output<double>({dopplers.size(), weights.size()}, found.ratios.data()),
            array_of(found.top_beams), array_of(found.heights),
            output<std::int64_t>(found.cells.size(), found.cells.data()));
    });
}

inline path_set set_of(const input<cdouble>& gains, const input<double>& delays, double rolloff)
{
    require(gains.ndim() == 2 && gains.shape(0) == delays.size());
    return {gains.data(), delays.data(), std::size_t(gains.shape(0)), std::size_t(gains.shape(1)),
            rolloff};
}

inline void bind_fractional(py::module_& m)
{
    m.def("fractional_positions",
          [](const input<cdouble>& gains, const input<double>& delays, double rolloff,
             std::size_t budget, double max_delay, double least_worth) {
              const path_set paths = set_of(gains, delays, rolloff);
              std::vector<double> found;
              {
                  py::gil_scoped_release unlocked;
                  found = fractional_positions(paths, budget, max_delay, least_worth);
              }
              return array_of(found);
          });
    m.def("fractional_weights", [](const input<cdouble>& gains, const input<double>& delays,
                                   double rolloff, const input<double>& positions, long first_lag,
                                   std::size_t lags, double loading, double ridge) {
        const path_set paths = set_of(gains, delays, rolloff);
        const weights_request asked{
            positions.data(), std::size_t(positions.size()), first_lag, lags, loading, ridge};
        output<cdouble> weights({gains.shape(1), positions.size()});
        cdouble* out = weights.mutable_data();
        {
            py::gil_scoped_release unlocked;
            fractional_weights(paths, asked, out);
        }
        return weights;
    });
}

} // namespace gr::dam
