// SPDX-License-Identifier: GPL-3.0-or-later
// Dense complex algebra in double precision, for matrices that fit in the cache.
#pragma once

#include "vector/vector.h"

namespace gr::dam
{
namespace
{

using vdouble = vec<double>;

/// Whether every imaginary part is zero. A complex matrix shows that it is not in its first row.
inline bool is_real(const matrix& a)
{
    using bits = vec<std::int64_t>;
    for (index r = 0; r < a.rows;) {
        bits any = {};
        for (const index end = r ? a.rows : 1; r < end; ++r)
            for (index c = 0; c < a.cols; c += lanes<double>)
                any |= reinterpret_cast<bits>(load(a.im(r) + c));
        for (index lane = 0; lane < lanes<double>; ++lane)
            if (any[lane] & std::numeric_limits<std::int64_t>::max()) // -0 is zero too
                return false;
    }
    return true;
}

/// How a matrix is read as the left factor of a product.
struct factor {
    const double* re;
    index half, row_step, depth_step, rows, depth;
    bool conjugate, real;
};

inline factor plain(const matrix& a)
{
    return {a.re(0), a.half, 2 * a.half, 1, a.rows, a.cols, false, is_real(a)};
}
inline factor conjugated(const matrix& a)
{
    return {a.re(0), a.half, 2 * a.half, 1, a.rows, a.cols, true, is_real(a)};
}
inline factor transposed(const matrix& a)
{
    return {a.re(0), a.half, 1, 2 * a.half, a.cols, a.rows, false, is_real(a)};
}
inline factor adjoint(const matrix& a)
{
    return {a.re(0), a.half, 1, 2 * a.half, a.cols, a.rows, true, is_real(a)};
}

/// What a product does with the imaginary parts of its left factor.
enum class imaginary { none, kept, negated };

template <int R, int V, imaginary A, bool RealB>
inline void complex_tile(matrix& c, double sign, const factor& a, const matrix& b, index row,
                         index col)
{
    vdouble re[R][V] = {}, im[R][V] = {};
    const double *left = a.re + row * a.row_step, *right = b.re(0) + col;
    for (index d = 0; d < a.depth; ++d, left += a.depth_step, right += 2 * b.half) {
        DAM_UNROLL
        for (int r = 0; r < R; ++r) {
            const double x = left[r * a.row_step], y = left[r * a.row_step + a.half];
            DAM_UNROLL
            for (int v = 0; v < V; ++v) {
                const vdouble p = load(right + v * lanes<double>);
                const vdouble q = load(right + b.half + v * lanes<double>);
                re[r][v] += x * p;
                if constexpr (!RealB)
                    im[r][v] += x * q;
                if constexpr (A == imaginary::kept)
                    im[r][v] += y * p;
                if constexpr (A == imaginary::negated)
                    im[r][v] -= y * p;
                if constexpr (A == imaginary::kept && !RealB)
                    re[r][v] -= y * q;
                if constexpr (A == imaginary::negated && !RealB)
                    re[r][v] += y * q;
            }
        }
    }
    const index half = c.half;
    double* out = c.re(row) + col;
    DAM_UNROLL
    for (int r = 0; r < R; ++r, out += 2 * half) {
        DAM_UNROLL
        for (int v = 0; v < V; ++v) {
            double* to = out + v * lanes<double>;
            store(to, load(to) + sign * re[r][v]);
            if constexpr (A != imaginary::none || !RealB)
                store(to + half, load(to + half) + sign * im[r][v]);
        }
    }
}

template <int R, imaginary A, bool RealB>
void complex_rows(matrix& c, double sign, const factor& a, const matrix& b, index row, index col)
{
    // A real product has half the running sums, and needs a wider tile to hide their latency.
    constexpr int wide = R == 1 || (A == imaginary::none && RealB) ? 4 : 2;
    for (; c.cols - col > (wide - 1) * lanes<double>; col += wide * lanes<double>)
        complex_tile<R, wide, A, RealB>(c, sign, a, b, row, col);
    if constexpr (wide > 2)
        for (; c.cols - col > lanes<double>; col += 2 * lanes<double>)
            complex_tile<R, 2, A, RealB>(c, sign, a, b, row, col);
    if (col < c.cols)
        complex_tile<R, 1, A, RealB>(c, sign, a, b, row, col);
}

template <imaginary A, bool RealB>
void complex_band(matrix& c, double sign, const factor& a, const matrix& b, index row, index end,
                  index col)
{
    if constexpr (many_registers)
        for (; row + 4 <= end; row += 4)
            complex_rows<4, A, RealB>(c, sign, a, b, row, col);
    for (; row + 2 <= end; row += 2)
        complex_rows<2, A, RealB>(c, sign, a, b, row, col);
    if (row < end)
        complex_rows<1, A, RealB>(c, sign, a, b, row, col);
}

/// c += sign * a * b, on the rows from `row` to `end` and the columns from `col`'s vector on.
/// Each real factor halves the work.
void accumulate(matrix& c, double sign, const factor& a, const matrix& b, bool real_b, index row,
                index end, index col)
{
    static constexpr decltype(&complex_band<imaginary::none, false>) bands[3][2] = {
        {complex_band<imaginary::none, false>, complex_band<imaginary::none, true>},
        {complex_band<imaginary::kept, false>, complex_band<imaginary::kept, true>},
        {complex_band<imaginary::negated, false>, complex_band<imaginary::negated, true>}};
    if (a.depth > 0)
        bands[a.real ? 0 : 1 + a.conjugate][real_b](c, sign, a, b, row, end,
                                                    col - col % lanes<double>);
}

void accumulate(matrix& c, double sign, const factor& a, const matrix& b, index row, index end,
                index col = 0)
{
    accumulate(c, sign, a, b, is_real(b), row, end, col);
}

/// For a caller that knows whether b is real; with few rows in a, finding out costs as much as the
/// product.
matrix times(const factor& a, const matrix& b, bool real_b)
{
    matrix c(a.rows, b.cols);
    accumulate(c, 1, a, b, real_b, 0, c.rows, 0);
    return c;
}

matrix times(const factor& a, const matrix& b) { return times(a, b, is_real(b)); }

matrix transpose(const matrix& a, bool conjugate)
{
    matrix t(a.cols, a.rows);
    const double sign = conjugate ? -1 : 1;
    for (index r = 0; r < a.rows; ++r)
        for (index c = 0; c < a.cols; ++c)
            t.re(c)[r] = a.re(r)[c], t.im(c)[r] = sign * a.im(r)[c];
    return t;
}

matrix import_rows(const cdouble* values, index rows, index cols, double gain)
{
    matrix a(rows, cols);
    for (index r = 0; r < rows; ++r)
        for (index c = 0; c < cols; ++c)
            a.set(r, c, values[r * cols + c] * gain);
    return a;
}

void export_rows(const matrix& a, double gain, cdouble* values)
{
    for (index r = 0; r < a.rows; ++r)
        for (index c = 0; c < a.cols; ++c)
            values[r * a.cols + c] = a(r, c) * gain;
}

/// The sum of a[i, :] * conj(b[j, :]).
inline cdouble dot(const matrix& a, index i, const matrix& b, index j)
{
    vdouble re = {}, im = {};
    for (index c = 0; c < a.cols; c += lanes<double>) {
        const vdouble x = load(a.re(i) + c), y = load(a.im(i) + c);
        const vdouble p = load(b.re(j) + c), q = load(b.im(j) + c);
        re += x * p + y * q, im += y * p - x * q;
    }
    return {total<double>(re), total<double>(im)};
}

inline double energy_of(const matrix& a)
{
    vdouble sum = {};
    for (index i = 0; i < index(a.values.size()); i += lanes<double>)
        sum += load(&a.values[i]) * load(&a.values[i]);
    return total<double>(sum);
}

/// a[i, :] += gain * b[j, :].
inline void add_row(matrix& a, index i, cdouble gain, const matrix& b, index j)
{
    double *re = a.re(i), *im = a.im(i);
    const double *from_re = b.re(j), *from_im = b.im(j);
    for (index c = 0, end = a.cols; c < end; c += lanes<double>) {
        const vdouble p = load(from_re + c), q = load(from_im + c);
        store(re + c, load(re + c) + gain.real() * p - gain.imag() * q);
        store(im + c, load(im + c) + gain.real() * q + gain.imag() * p);
    }
}

inline void scale_row(matrix& a, index i, double gain)
{
    double* row = a.re(i);
    for (index c = 0, end = 2 * a.half; c < end; c += lanes<double>)
        store(row + c, load(row + c) * gain);
}

/// Overwrites the Hermitian `a`, of which it reads the upper triangle, with the upper triangular U
/// of a = U^H U. A pivot that rounding has pushed under `least` is raised to it.
void cholesky(matrix& a, double least)
{
    constexpr index block = 4;
    factor above = adjoint(a);
    for (index first = 0; first < a.rows; first += block) {
        const index end = std::min(a.rows, first + block);
        above.depth = first;
        accumulate(a, -1, above, a, above.real, first, end, first);
        for (index j = first; j < end; ++j) {
            for (index i = first; i < j; ++i)
                add_row(a, j, -std::conj(a(i, j)), a, i);
            const double pivot = std::sqrt(std::max(a.re(j)[j], least));
            std::fill_n(a.re(j), j, 0.0), std::fill_n(a.im(j), j, 0.0);
            scale_row(a, j, 1 / pivot);
            a.set(j, j, pivot);
        }
    }
}

/// Overwrites the row x with the solution of x' U^H U = x.
void solve_row(const matrix& u, matrix& x)
{
    matrix y(1, u.rows);
    for (index j = 0; j < u.rows; ++j) {
        y.set(0, j, x(0, j) / u.re(j)[j]);
        add_row(x, 0, -y(0, j), u, j);
    }
    std::fill(x.values.begin(), x.values.end(), 0.0);
    for (index j = u.rows - 1; j >= 0; --j)
        x.set(0, j, (y(0, j) - dot(x, 0, u, j)) / u.re(j)[j]);
}

/// U^-H, so that the inverse of U^H U is adjoint(result) * result.
matrix inverse_root(const matrix& u)
{
    matrix w(u.rows, u.rows);
    factor above = adjoint(u);
    for (index j = 0; j < u.rows; ++j) {
        w.set(j, j, 1);
        above.depth = j;
        accumulate(w, -1, above, w, above.real, j, j + 1, 0);
        scale_row(w, j, 1 / u.re(j)[j]);
    }
    return w;
}

} // namespace
} // namespace gr::dam
