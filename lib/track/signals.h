// SPDX-License-Identifier: GPL-3.0-or-later
// What a window of bursts holds of each path's signal, and how those signals overlap.
#pragma once

#include "vector/linalg.h"

namespace gr::dam
{
namespace
{

/// Signal i is a pulse through the pilot, times a course over the bursts. The paths' own come
/// first; then, if asked for, their slopes in delay, and then their slopes in Doppler.
class moving_signals
{
public:
    matrix gram;  ///< (signals, signals)
    matrix match; ///< (signals, antennas)

    moving_signals(const burst_window& window, const moving_paths& paths, bool slopes)
        : d_taps(window.taps), d_rows(paths.delays.size() * (slopes ? 2 : 1)),
          d_pulses(d_rows * d_taps), d_in_order(d_taps)
    {
        const index count = paths.delays.size(), signals = slopes ? 3 * count : count;
        const auto& bursts = window.bursts;
        raised_cosines(paths.delays.data(), count, 0, d_taps, window.rolloff, d_pulses.data(),
                       slopes ? d_pulses.data() + count * d_taps : nullptr);
        std::iota(d_in_order.begin(), d_in_order.end(), 0);
        d_courses = matrix(bursts.size(), signals);
        for (index b = 0; b < d_courses.rows; ++b)
            for (index i = 0; i < count; ++i) {
                const cdouble phase = std::polar(1.0, bursts[b].time * paths.turns[i]);
                d_courses.set(b, i, phase);
                if (slopes) {
                    d_courses.set(b, count + i, phase);
                    d_courses.set(b, 2 * count + i, cdouble(0, bursts[b].time) * phase);
                }
            }
        gram = matrix(signals, signals);
        for (index first = 0, end = 0; first < d_courses.rows; first = end) {
            while (end < d_courses.rows && bursts[end].gram == bursts[first].gram)
                ++end;
            add_overlaps(bursts[first].gram, first, end);
        }
        find_matches(window);
    }

private:
    index d_taps, d_rows;
    std::vector<double> d_pulses;
    offsets d_in_order;
    matrix d_courses;
    buffer<double> d_copy, d_seen;

    /// Fills d_seen with each pulse times the (taps, cols) `values`, and returns its row's length.
    index see(const cdouble* values, index cols)
    {
        const index width = padded<double>(2 * cols);
        const double* from = reinterpret_cast<const double*>(values);
        if (width != 2 * cols) { // the product reads whole vectors
            d_copy.assign(d_taps * width, 0.0);
            for (index k = 0; k < d_taps; ++k)
                std::copy_n(from + 2 * cols * k, 2 * cols, &d_copy[k * width]);
            from = d_copy.data();
        }
        offsets row_at(d_taps);
        for (index k = 0; k < d_taps; ++k)
            row_at[k] = k * width;
        d_seen.resize(d_rows * width);
        multiply(product<double>{d_pulses.data(), d_taps, d_in_order.data(), from, row_at.data(),
                                 d_seen.data(), width, d_rows, width, d_taps});
        return width;
    }

    /// For the bursts from `first` to `end`, which share a pilot.
    void add_overlaps(const cdouble* pilot_gram, index first, index end)
    {
        const index width = see(pilot_gram, d_taps);
        matrix overlaps(d_rows, d_rows), courses(end - first, d_courses.cols);
        buffer<double> columns(d_taps * overlaps.half);
        offsets real_at(d_taps), row_at(d_taps);
        for (index k = 0; k < d_taps; ++k) {
            real_at[k] = 2 * k, row_at[k] = k * overlaps.half;
            for (index i = 0; i < d_rows; ++i)
                columns[row_at[k] + i] = d_pulses[i * d_taps + k];
        }
        for (index part = 0; part < 2; ++part)
            multiply(product<double>{d_seen.data() + part, width, real_at.data(), columns.data(),
                                     row_at.data(), part ? overlaps.im(0) : overlaps.re(0),
                                     2 * overlaps.half, d_rows, d_rows, d_taps});
        std::copy_n(d_courses.re(first), courses.values.size(), courses.re(0));
        const matrix in_time = times(adjoint(courses), courses);
        for (index i = 0; i < gram.rows; ++i)
            for (index j = 0; j < gram.rows; ++j)
                gram.add(i, j, in_time(i, j) * overlaps(pulse_of(i), pulse_of(j)));
    }

    void find_matches(const burst_window& window)
    {
        const index antennas = window.antennas, width = padded<double>(2 * antennas);
        // Sums with the courses' real and imaginary parts are kept apart, and so need no shuffles.
        buffer<double> sums(2 * gram.rows * width);
        for (index b = 0; b < d_courses.rows; ++b) {
            see(window.bursts[b].match, antennas);
            for (index i = 0; i < gram.rows; ++i) {
                const double *seen = &d_seen[pulse_of(i) * width], re = d_courses.re(b)[i],
                             im = d_courses.im(b)[i];
                double *by_re = &sums[2 * i * width], *by_im = by_re + width;
                for (index c = 0; c < width; c += lanes<double>) {
                    store(by_re + c, load(by_re + c) + re * load(seen + c));
                    store(by_im + c, load(by_im + c) + im * load(seen + c));
                }
            }
        }
        match = matrix(gram.rows, antennas);
        for (index i = 0; i < gram.rows; ++i) {
            const double *by_re = &sums[2 * i * width], *by_im = by_re + width;
            for (index m = 0; m < antennas; ++m)
                match.set(i, m, {by_re[2 * m] + by_im[2 * m + 1], by_re[2 * m + 1] - by_im[2 * m]});
        }
    }

    index pulse_of(index signal) const { return signal < d_rows ? signal : signal - d_rows; }
};

} // namespace
} // namespace gr::dam
