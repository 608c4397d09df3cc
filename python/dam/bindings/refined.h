// SPDX-License-Identifier: GPL-3.0-or-later
// The refined estimator's kernels.
#pragma once

#include "arrays.h"

#include <gnuradio/dam/refine.h>

namespace gr::dam
{

inline py::tuple solve_refined(const refiner& self, const input<cdouble>& received,
                               double noise_power, double spare_energy, double spare_count,
                               unsigned stages, std::size_t rows, std::size_t polarisations)
{
    require(received.ndim() == 2 && received.shape(1) == py::ssize_t(self.samples()));
    const py::ssize_t antennas = received.shape(0);
    output<cdouble> estimate({antennas, py::ssize_t(self.taps())});
    cdouble* out = estimate.mutable_data();
    refined_result r;
    {
        py::gil_scoped_release unlocked;
        r = self.solve(received.data(),
                       {std::size_t(antennas), noise_power, spare_energy, spare_count, stages, rows,
                        polarisations},
                       out);
    }
    output<double> paths({py::ssize_t(r.paths.size()), py::ssize_t(4)});
    double* to = paths.mutable_data();
    for (const refined_path& p : r.paths)
        *to++ = p.delay, *to++ = p.frequency, *to++ = p.row_frequency, *to++ = p.power;
    const py::ssize_t count = r.delays.size();
    const auto model = py::make_tuple(output<cdouble>({count, antennas}, r.gains.data()),
                                      output<double>(count, r.delays.data()), r.rolloff);
    return py::make_tuple(estimate, paths, model, r.noise_power, r.error_power, r.detected);
}

inline py::tuple find_clusters(const cluster_finder& self, const input<cdouble>& received,
                               double noise_power)
{
    require(received.ndim() == 2 && received.shape(1) == py::ssize_t(self.samples()));
    joint_clusters found;
    {
        py::gil_scoped_release unlocked;
        found = self.solve(received.data(), received.shape(0), noise_power);
    }
    const py::ssize_t count = found.users.size();
    return py::make_tuple(output<std::int64_t>(count, found.users.data()),
                          output<double>(count, found.delays.data()),
                          output<double>(count, found.variances.data()), found.noise_power);
}

inline void bind_refiner(py::module_& m)
{
    py::class_<refiner>(m, "Refiner")
        .def(py::init([](const input<cdouble>& x, double rolloff) {
            require(x.ndim() == 2);
            return refiner(x.data(), x.shape(0), x.shape(1), rolloff);
        }))
        .def("solve", &solve_refined);
    py::class_<cluster_finder>(m, "ClusterFinder")
        .def(py::init([](const input<cdouble>& x, double rolloff) {
            require(x.ndim() == 3);
            return cluster_finder(x.data(), x.shape(0), x.shape(1), x.shape(2), rolloff);
        }))
        .def("solve", &find_clusters);
    m.def("refined_constants", &refined_constants);
}

} // namespace gr::dam
