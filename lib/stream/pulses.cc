// SPDX-License-Identifier: GPL-3.0-or-later
// p(t) = sinc(t) cos(pi b t) / (1 - (2 b t)^2). Along a row t moves by whole symbols, so the sine
// only changes sign and the cosine comes from one table: a value costs a division, not two sines.
#include "vector/kernels.h"

namespace gr::dam
{
namespace
{

/// Nearer than this to one of its 0 / 0 points, the quick formula loses digits.
constexpr double near_pole = 1e-3;
/// The step of the central difference that gives the slope there.
constexpr double slope_step = 1e-5;

double sinc(double x) { return x == 0 ? 1 : std::sin(pi * x) / (pi * x); }

double careful(double t, double rolloff)
{
    const double x = rolloff * std::abs(t);
    return sinc(t) * pi / 2 * sinc(0.5 - x) / (1 + 2 * x);
}

/// exp(j pi t) and exp(j pi rolloff t). The first is exact at whole t.
std::pair<cdouble, cdouble> phases(double t, double rolloff)
{
    const double whole = std::round(t);
    return {std::polar(1.0, pi * (t - whole)) * (std::fmod(whole, 2) ? -1.0 : 1.0),
            std::polar(1.0, pi * rolloff * t)};
}

} // namespace

void pulse_overlaps(const double* rows, std::size_t count, const double* cols, std::size_t length,
                    double rolloff, double* values)
{
    std::vector<std::pair<cdouble, cdouble>> others(length);
    for (std::size_t j = 0; j < length; ++j)
        others[j] = phases(cols[j], rolloff);
    for (std::size_t i = 0; i < count; ++i) {
        const auto [fast, slow] = phases(rows[i], rolloff);
        for (std::size_t j = 0; j < length; ++j) {
            const double t = rows[i] - cols[j], below = t * (1 - 4 * rolloff * rolloff * t * t);
            const double sine = (fast * std::conj(others[j].first)).imag(),
                         taper = (slow * std::conj(others[j].second)).real();
            *values++ =
                std::abs(below) < near_pole ? careful(t, rolloff) : sine * taper / (pi * below);
        }
    }
}

void raised_cosines(const double* delays, std::size_t count, long first, std::size_t length,
                    double rolloff, double* values, double* slopes)
{
    std::vector<double> places(length), signs(length), cosines(length), sines(length),
        unused(slopes ? 0 : length);
    for (std::size_t k = 0; k < length; ++k) {
        const long place = first + long(k);
        places[k] = place, signs[k] = place % 2 ? -1 : 1;
        cosines[k] = std::cos(pi * rolloff * place), sines[k] = std::sin(pi * rolloff * place);
    }
    for (std::size_t i = 0; i < count; ++i) {
        const double delay = delays[i];
        if (!(std::abs(delay) < 1e12))
            throw std::invalid_argument("a delay is not a finite number");
        double *value = values + i * length, *slope = slopes ? slopes + i * length : unused.data();
        const double whole = std::round(delay), sign = std::fmod(whole, 2) ? -1 : 1;
        const double sine = -sign * std::sin(pi * (delay - whole)),
                     cosine = sign * std::cos(pi * (delay - whole));
        const double c = std::cos(pi * rolloff * delay), s = std::sin(pi * rolloff * delay),
                     bend = 4 * rolloff * rolloff;
#pragma omp simd
        for (std::size_t k = 0; k < length; ++k) {
            const double t = places[k] - delay, inverse = 1 / (pi * t * (1 - bend * t * t));
            const double taper = cosines[k] * c + sines[k] * s,
                         fall = sines[k] * c - cosines[k] * s;
            value[k] = signs[k] * sine * taper * inverse;
            slope[k] = pi * inverse *
                       (value[k] * (1 - 3 * bend * t * t) -
                        signs[k] * (cosine * taper - rolloff * sine * fall));
        }
        const double edge = 0.5 / std::max(rolloff, 1e-12);
        for (const double pole : {0.0, edge, -edge}) {
            const double k = std::round(delay + pole) - first, t = first + k - delay;
            if (k >= 0 && k < length && std::abs(t - pole) < near_pole) {
                value[index(k)] = t == std::round(t) ? t == 0 : careful(t, rolloff);
                slope[index(k)] =
                    (careful(t - slope_step, rolloff) - careful(t + slope_step, rolloff)) /
                    (2 * slope_step);
            }
        }
    }
}

} // namespace gr::dam
