// SPDX-License-Identifier: GPL-3.0-or-later
// Plane waves on a window's panel, and its beams. A line is a panel of one row.
#pragma once

#include "vector/beams.h"

namespace gr::dam
{
namespace
{
namespace track
{

struct panel {
    index rows, polarisations, elements, columns;

    explicit panel(const burst_window& window)
        : rows(window.rows), polarisations(window.polarisations),
          elements(window.antennas / polarisations), columns(elements / rows)
    {
    }

    /// The angles that it tells apart. Axis 0 runs along a row, and axis 1 along a column.
    index axes() const { return rows > 1 ? 2 : 1; }
    index length(index axis) const { return axis ? rows : columns; }
    index beams(index axis) const { return axis < axes() ? beam_count(length(axis)) : 1; }

    /// Each antenna's distance from the panel's centre along the axis, in elements.
    std::vector<double> places(index axis) const
    {
        std::vector<double> found(polarisations * elements);
        for (index m = 0; m < polarisations * elements; ++m)
            found[m] = (axis ? m / columns % rows : m % columns) - (length(axis) - 1) / 2.0;
        return found;
    }

    /// (polarisations * rays, antennas): each ray's wave on one polarisation, and zeros on the
    /// rest.
    matrix plane_waves(const moving_paths& paths) const
    {
        const index rays = paths.frequencies.size();
        matrix waves(polarisations * rays, polarisations * elements);
        for (index r = 0; r < rays; ++r) {
            const double across = paths.frequencies[r],
                         up = rows > 1 ? paths.row_frequencies[r] : 0;
            const cdouble step = std::polar(1.0, across);
            for (index row = 0; row < rows; ++row) {
                cdouble wave =
                    std::polar(1.0, up * (row - (rows - 1) / 2.0) - across * (columns - 1) / 2);
                for (index m = row * columns; m < (row + 1) * columns; ++m, wave *= step)
                    for (index p = 0; p < polarisations; ++p)
                        waves.set(p * rays + r, p * elements + m, wave);
            }
        }
        return waves;
    }

    /// (beams, width): the DFT of one polarisation's antennas. `values` is one row, in which each
    /// antenna has `width` values, a whole number of vectors.
    matrix beams_of(const matrix& values, index polarisation, index width) const
    {
        const auto copy = [width](const matrix& from, index row, index block, matrix& to,
                                  index to_row, index to_block) {
            std::copy_n(from.re(row) + block * width, width, to.re(to_row) + to_block * width);
            std::copy_n(from.im(row) + block * width, width, to.im(to_row) + to_block * width);
        };
        matrix by_column(columns, rows * width);
        for (index m = 0; m < elements; ++m)
            copy(values, 0, polarisation * elements + m, by_column, m % columns, m / columns);
        matrix across = dam::beams_of(by_column, beams(0));
        if (rows == 1)
            return across;
        matrix by_row(rows, beams(0) * width), found(beams(1) * beams(0), width);
        for (index row = 0; row < rows; ++row)
            for (index beam = 0; beam < beams(0); ++beam)
                copy(across, beam, row, by_row, row, beam);
        const matrix both = dam::beams_of(by_row, beams(1));
        for (index beam = 0; beam < found.rows; ++beam)
            copy(both, beam / beams(0), beam % beams(0), found, beam, 0);
        return found;
    }
};

} // namespace track
} // namespace
} // namespace gr::dam
