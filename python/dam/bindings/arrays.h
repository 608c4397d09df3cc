// SPDX-License-Identifier: GPL-3.0-or-later
// NumPy arrays, as the bindings take and give them.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>

namespace py = pybind11;

using cdouble = std::complex<double>;
template <typename T>
using input = py::array_t<T, py::array::c_style | py::array::forcecast>;
template <typename T>
using output = py::array_t<T, py::array::c_style>;

inline void require(bool condition)
{
    if (!condition)
        throw std::invalid_argument("array shapes do not match");
}
