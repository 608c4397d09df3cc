// SPDX-License-Identifier: GPL-3.0-or-later
// A ray's gains: one for each of the panel's polarisations, at each of the UE's antennas.
#pragma once

#include "table.h"
#include "vector/panel.h"

namespace gr::dam
{
namespace
{

struct polarised_gain {
    index count = 0;
    std::array<cdouble, most_polarisations> values = {};

    cdouble& operator[](index p) { return values[p]; }
    const cdouble& operator[](index p) const { return values[p]; }
};

inline cdouble inner(const polarised_gain& a, const polarised_gain& b)
{
    cdouble sum = 0;
    for (index p = 0; p < a.count; ++p)
        sum += a[p] * std::conj(b[p]);
    return sum;
}

inline polarised_gain operator*(polarised_gain gain, cdouble factor)
{
    for (index p = 0; p < gain.count; ++p)
        gain[p] *= factor;
    return gain;
}

/// What gains beyond the first add to the log-likelihood that noise reaches.
inline double further_gains_price(index gains)
{
    return gains == 1 ? 0 : 2 * unknown_price * std::pow(gains - 1, gains_price_growth);
}

} // namespace
} // namespace gr::dam
