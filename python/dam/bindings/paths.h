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

using bound_guess = std::array<input<double>, 4>;
using bound_window =
    std::tuple<input<double>, std::vector<input<cdouble>>, std::vector<input<cdouble>>>;

inline moving_paths paths_of(const bound_guess& guess)
{
    const auto values = [&](int i) {
        return std::vector<double>(guess[i].data(), guess[i].data() + guess[i].size());
    };
    return {values(0), values(1), values(2), values(3)};
}

/// The window points into `heard`.
inline burst_window window_of(const bound_window& heard, double noise_power, double rolloff)
{
    const auto& [times, matches, grams] = heard;
    const std::size_t count = times.size();
    require(count > 0 && matches.size() == count && grams.size() == count &&
            matches[0].ndim() == 2);
    const py::ssize_t taps = matches[0].shape(0), antennas = matches[0].shape(1);
    burst_window window{std::size_t(taps), std::size_t(antennas), noise_power, rolloff, {}};
    for (std::size_t b = 0; b < count; ++b) {
        require(matches[b].size() == taps * antennas && grams[b].size() == taps * taps);
        window.bursts.push_back({times.data()[b], matches[b].data(), grams[b].data()});
    }
    return window;
}

inline void bind_tracker(py::module_& m)
{
    m.def("fit_moving",
          [](const bound_window& heard, const bound_guess& guess, double noise, double rolloff) {
              const burst_window window = window_of(heard, noise, rolloff);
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
    m.def("step_moving",
          [](const bound_window& heard, const bound_guess& guess, double noise, double rolloff,
             const input<cdouble>& vectors, double usual_turn, double damping) {
              const burst_window window = window_of(heard, noise, rolloff);
              moving_paths paths = paths_of(guess);
              require(std::size_t(vectors.size()) == paths.delays.size() * window.antennas);
              double promised;
              {
                  py::gil_scoped_release unlocked;
                  promised = step_moving_paths(window, paths, vectors.data(), usual_turn, damping);
              }
              return py::make_tuple(array_of(paths.delays), array_of(paths.turns),
                                    array_of(paths.frequencies), promised);
          });
    m.def("search_residual", [](const bound_window& heard, const bound_guess& guess, double noise,
                                double rolloff, const input<cdouble>& vectors,
                                const std::vector<double>& turns,
                                const std::vector<double>& weights, std::size_t reach) {
        const burst_window window = window_of(heard, noise, rolloff);
        const moving_paths paths = paths_of(guess);
        require(std::size_t(vectors.size()) == paths.delays.size() * window.antennas);
        search_result found;
        {
            py::gil_scoped_release unlocked;
            found = search_residual(window, paths, vectors.data(), {turns, weights, reach});
        }
        return py::make_tuple(output<double>({turns.size(), weights.size()}, found.ratios.data()),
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
