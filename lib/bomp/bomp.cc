// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector/kernels.h"

namespace gr::dam
{
namespace
{

/// Past this many taps the Gram matrix (16 MB here) is not kept; its rows are made as needed.
constexpr index largest_kept_gram = 1024;
/// Likewise past this many products, K^2 N, for an X that is not Toeplitz: a pursuit over several
/// UEs' taps needs only a few of the rows.
constexpr index dearest_kept_gram = 1 << 21;

/// Lays `values` out as planes, scaled to about 1, and finds each row's energy.
void fill(dictionary& x, const std::vector<cdouble>& values)
{
    double peak = 0;
    for (const cdouble v : values) {
        if (!std::isfinite(v.real()) || !std::isfinite(v.imag()))
            throw std::invalid_argument("pilot holds NaN or infinite values");
        peak = std::max({peak, std::abs(v.real()), std::abs(v.imag())});
        x.real = x.real && v.imag() == 0;
    }
    if (peak < std::numeric_limits<double>::min())
        throw std::invalid_argument("pilot is all zeros");
    x.scale = std::ldexp(1.0, std::ilogb(peak));
    x.plane = padded<float>(values.size()) + padded<float>(1);
    x.precise.assign(3 * x.plane, 0.0);
    for (index i = 0; i < index(values.size()); ++i) {
        const cdouble v = values[i] / x.scale;
        x.precise[i] = v.real();
        x.precise[x.plane + i] = v.imag();
        x.precise[2 * x.plane + i] = -v.imag();
    }
    x.single.assign(x.precise.begin(), x.precise.end());
    x.energy.assign(x.taps, 0.0);
    for (index n = 0; n < x.samples; ++n)
        for (index k = 0; k < x.taps; ++k)
            x.energy[k] += std::norm(x.at(k, n));
}

void fill_gram(dictionary& x, bool toeplitz)
{
    if (x.taps > largest_kept_gram ||
        (!toeplitz && x.taps * x.taps * x.samples > dearest_kept_gram))
        return;
    x.gram = matrix(x.taps, x.taps);
    for (index i = 0; i < x.taps; ++i) {
        for (index j = i; j < x.taps; ++j) {
            const auto term = [&](index a, index b, index n) {
                return x.at(a, n) * std::conj(x.at(b, n));
            };
            cdouble sum = 0;
            if (toeplitz && i > 0) // both rows slide by one symbol
                sum = x.gram(i - 1, j - 1) + term(i, j, 0) - term(i - 1, j - 1, x.samples - 1);
            else
                for (index n = 0; n < x.samples; ++n)
                    sum += term(i, j, n);
            x.gram.set(j, i, std::conj(sum));
            x.gram.set(i, j, i == j ? x.energy[i] : sum);
        }
    }
}

} // namespace

bomp bomp::from_pilot(const cdouble* pilot, std::size_t length, std::size_t taps)
{
    if (taps == 0 || length < taps)
        throw std::invalid_argument("the pilot needs at least as many symbols as there are taps");
    auto x = std::make_shared<dictionary>();
    x->taps = taps, x->samples = length - taps + 1;
    // In the reversed pilot every column of X is a run of consecutive values.
    for (index n = 0; n < x->samples; ++n)
        x->column.push_back(x->samples - 1 - n);
    fill(*x, {std::make_reverse_iterator(pilot + length), std::make_reverse_iterator(pilot)});
    fill_gram(*x, true);
    bomp made;
    made.d_dictionary = x;
    return made;
}

bomp bomp::from_matrix(const cdouble* values, std::size_t taps, std::size_t samples)
{
    if (taps == 0 || samples == 0)
        throw std::invalid_argument("the pilot matrix is empty");
    auto x = std::make_shared<dictionary>();
    x->taps = taps, x->samples = samples;
    std::vector<cdouble> columns(taps * samples);
    for (std::size_t n = 0; n < samples; ++n) {
        x->column.push_back(n * taps);
        for (std::size_t k = 0; k < taps; ++k)
            columns[n * taps + k] = values[k * samples + n];
    }
    fill(*x, columns);
    fill_gram(*x, false);
    bomp made;
    made.d_dictionary = x;
    return made;
}

std::size_t bomp::taps() const { return d_dictionary->taps; }
std::size_t bomp::samples() const { return d_dictionary->samples; }

template <typename T>
bomp_result bomp::solve(const std::complex<T>* received, std::size_t antennas, bool row_major,
                        const bomp_stop& stop, std::complex<T>* estimate,
                        std::int64_t* support) const
{
    if (antennas == 0)
        throw std::invalid_argument("received has no antennas");
    if (stop.ue_antennas == 0 || stop.users == 0 || taps() % (stop.users * stop.ue_antennas))
        throw std::invalid_argument("the pilot's rows are not whole UEs and antennas");
    bomp_function<T> run;
    if constexpr (std::is_same_v<T, float>)
        run = active_kernels().bomp_single;
    else
        run = active_kernels().bomp_precise;
    return run(*d_dictionary, received, antennas, row_major, stop, estimate, support);
}

template bomp_result bomp::solve(const sample*, std::size_t, bool, const bomp_stop&, sample*,
                                 std::int64_t*) const;
template bomp_result bomp::solve(const cdouble*, std::size_t, bool, const bomp_stop&, cdouble*,
                                 std::int64_t*) const;

} // namespace gr::dam
