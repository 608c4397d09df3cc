// SPDX-License-Identifier: GPL-3.0-or-later
// Checks shapes, releases the GIL and calls the kernels. Python words the errors that users see.
#include "arrays.h"
#include "paths.h"
#include "refined.h"
#include "share_work.h"

#include <gnuradio/dam/beamform.h>
#include <gnuradio/dam/bomp.h>
#include <gnuradio/dam/ldpc.h>
#include <gnuradio/dam/pulses.h>
#include <gnuradio/dam/simd.h>
#include <gnuradio/dam/stream.h>
#include <gnuradio/dam/symbols.h>

#include <algorithm>
#include <cstdlib>

using namespace gr::dam;

namespace
{

struct bound_bomp {
    bomp solver;
    bomp_stop stop;
    py::ssize_t most_antennas;

    template <typename T>
    py::object solve(const py::array& received) const
    {
        const py::ssize_t antennas = received.shape(0), taps = solver.taps();
        const bool row_major = received.flags() & py::array::c_style;
        output<std::complex<T>> estimate({antennas, taps});
        const auto* in = static_cast<const std::complex<T>*>(received.data());
        std::complex<T>* out = estimate.mutable_data();
        std::vector<std::int64_t> chosen(std::min(solver.taps(), solver.samples()));
        bomp_result r;
        {
            py::gil_scoped_release unlocked;
            r = solver.solve(in, antennas, row_major, stop, out, chosen.data());
        }
        output<std::int64_t> support(r.steps);
        std::copy_n(chosen.data(), r.steps, support.mutable_data());
        return py::make_tuple(estimate, support, r.noise_power, r.error_power, r.detected);
    }

    /// None unless `received` can be used as it is.
    py::object one(py::handle given) const
    {
        if (!py::isinstance<py::array>(given))
            return py::none();
        const auto received = py::reinterpret_borrow<py::array>(given);
        if (received.ndim() != 2 || received.shape(0) < 1 || received.shape(0) > most_antennas ||
            received.shape(1) != py::ssize_t(solver.samples()) ||
            !(received.flags() & (py::array::c_style | py::array::f_style)) ||
            reinterpret_cast<std::uintptr_t>(received.data()) %
                (received.itemsize() / 2 + (received.itemsize() < 2)))
            return py::none();
        if (py::isinstance<py::array_t<sample>>(received))
            return solve<float>(received);
        if (py::isinstance<py::array_t<cdouble>>(received))
            return solve<double>(received);
        return py::none();
    }

    /// Calls `solved(first, end)`, on this thread and in order, as runs of frames become ready.
    template <typename T>
    void many(const output<std::complex<T>>& frames, output<std::complex<T>>& estimates,
              output<std::int64_t>& supports, output<double>& figures, std::size_t threads,
              const py::function& solved) const
    {
        const py::ssize_t n = solver.samples(), k = solver.taps(), most = std::min(n, k);
        require(frames.ndim() == 3 && frames.shape(2) == n && threads > 0);
        const py::ssize_t count = frames.shape(0), m = frames.shape(1);
        require(estimates.size() == count * m * k && supports.size() == count * most &&
                figures.size() == count * 4);
        const std::complex<T>* in = frames.data();
        std::complex<T>* out = estimates.mutable_data();
        std::int64_t* support = supports.mutable_data();
        double* figure = figures.mutable_data();
        py::gil_scoped_release unlocked;
        share_work(
            count, threads,
            [&](std::size_t f) {
                const bomp_result r = solver.solve(in + f * m * n, m, true, stop, out + f * m * k,
                                                   support + f * most);
                const double row[] = {double(r.steps), r.noise_power, r.error_power,
                                      double(r.detected)};
                std::copy_n(row, 4, figure + 4 * f);
            },
            [&](std::size_t first, std::size_t end) {
                py::gil_scoped_acquire locked;
                solved(first, end);
            });
    }
};

void bind_bomp(py::module_& m)
{
    py::class_<bound_bomp>(m, "Bomp")
        .def(py::init([](const input<cdouble>& x, std::size_t taps, std::size_t steps,
                         double epsilon, double noise_power, double floor, bool keep_first,
                         py::ssize_t most_antennas, std::size_t ue_antennas, std::size_t users) {
            require(x.ndim() == 1 || (x.ndim() == 2 && x.shape(0) == py::ssize_t(taps)));
            return bound_bomp{x.ndim() == 1 ? bomp::from_pilot(x.data(), x.size(), taps)
                                            : bomp::from_matrix(x.data(), taps, x.shape(1)),
                              {steps, epsilon, noise_power, floor, keep_first, ue_antennas, users},
                              most_antennas};
        }))
        .def("one", &bound_bomp::one)
        .def("many", &bound_bomp::many<float>, py::arg().noconvert(), py::arg().noconvert(),
             py::arg().noconvert(), py::arg().noconvert(), py::arg(), py::arg())
        .def("many", &bound_bomp::many<double>, py::arg().noconvert(), py::arg().noconvert(),
             py::arg().noconvert(), py::arg().noconvert(), py::arg(), py::arg());
}

void bind_mmse(py::module_& m)
{
    m.def("mmse_weights",
          [](const input<cdouble>& taps, const input<std::int64_t>& positions, double loading) {
              require(taps.ndim() == 2 && positions.ndim() == 1);
              output<cdouble> weights({taps.shape(0), positions.size()});
              cdouble* out = weights.mutable_data();
              {
                  py::gil_scoped_release unlocked;
                  mmse_weights(taps.data(), taps.shape(0), taps.shape(1), positions.data(),
                               positions.size(), loading, out);
              }
              return weights;
          });
}

template <typename Filter, bool Spreads>
void run_filter(Filter& self, const input<sample>& in, output<sample>& out)
{
    const py::ssize_t narrow = Spreads ? in.size() : out.size(),
                      wide = Spreads ? out.size() : in.size();
    require(wide == narrow * py::ssize_t(self.antennas()));
    sample* to = out.mutable_data();
    py::gil_scoped_release unlocked;
    self.run(in.data(), narrow, to);
}

void bind_streams(py::module_& m)
{
    py::class_<spreader>(m, "Spreader")
        .def(py::init([](const input<sample>& weights, const input<std::int64_t>& delays) {
            require(weights.ndim() == 2 && weights.shape(1) == delays.size());
            return std::make_unique<spreader>(weights.data(), weights.shape(0), delays.data(),
                                              delays.size());
        }))
        .def("run", &run_filter<spreader, true>, py::arg(), py::arg().noconvert());
    py::class_<combiner>(m, "Combiner")
        .def(py::init([](const input<sample>& spatial, const input<float>& temporal) {
            require(spatial.ndim() == 2 && temporal.ndim() == 2 &&
                    spatial.shape(1) == temporal.shape(0));
            return std::make_unique<combiner>(spatial.data(), temporal.data(), spatial.shape(0),
                                              spatial.shape(1), temporal.shape(1));
        }))
        .def("run", &run_filter<combiner, false>, py::arg(), py::arg().noconvert());
    m.def("shape_burst", [](const input<sample>& symbols, const input<sample>& weights,
                            const input<std::int64_t>& delays, const input<float>& pulses,
                            double cycles, std::size_t count) {
        require(weights.ndim() == 2 && weights.shape(1) == delays.size() && pulses.ndim() == 3 &&
                pulses.shape(0) == weights.shape(0));
        output<sample> out({py::ssize_t(count) * pulses.shape(1), pulses.shape(0)});
        const burst_shape shape{weights.data(),
                                delays.data(),
                                pulses.data(),
                                std::size_t(weights.shape(0)),
                                std::size_t(delays.size()),
                                std::size_t(pulses.shape(1)),
                                std::size_t(pulses.shape(2)),
                                cycles};
        sample* to = out.mutable_data();
        {
            py::gil_scoped_release unlocked;
            shape_burst(shape, symbols.data(), symbols.size(), to, count);
        }
        return out;
    });
    m.def(
        "apply_gains",
        [](output<sample>& values, const input<sample>& gains, int first, int shift, float scale) {
            require(gains.size() > 0 && first >= 0 && shift > 0 && shift < 32);
            const gain_table table{gains.data(), std::int32_t(gains.size()), first, shift, scale};
            sample* to = values.mutable_data();
            const py::ssize_t count = values.size();
            py::gil_scoped_release unlocked;
            apply_gains(table, to, count);
        },
        py::arg().noconvert(), py::arg(), py::arg(), py::arg(), py::arg());
    m.def("mix_streams", [](const input<sample>& streams, const input<sample>& beams,
                            py::ssize_t first, py::ssize_t end) {
        require(streams.ndim() == 2 && beams.ndim() == 2 && beams.shape(0) == streams.shape(0));
        require(beams.size() > 0 && 0 <= first && first <= end && end <= streams.shape(1));
        output<sample> out({end - first, beams.shape(1)});
        sample* to = out.mutable_data();
        {
            py::gil_scoped_release unlocked;
            mix_streams(streams.data() + first, streams.shape(0), streams.shape(1), beams.data(),
                        beams.shape(1), to, end - first);
        }
        return out;
    });
    m.def("peak", [](const input<sample>& values) { return peak(values.data(), values.size()); });
    m.def("resample", [](const input<sample>& in, const input<float>& bank, double start,
                         double step, std::size_t count) {
        require(in.ndim() == 1 && bank.ndim() == 2 && bank.shape(0) > 1);
        output<sample> out(count);
        sample* to = out.mutable_data();
        {
            py::gil_scoped_release unlocked;
            resample(in.data(), in.size(), bank.data(), bank.shape(0) - 1, bank.shape(1), start,
                     step, to, count);
        }
        return out;
    });
}

void bind_symbols(py::module_& m)
{
    m.def(
        "add_noise",
        [](output<sample>& values, float deviation, std::uint64_t key, std::uint64_t first) {
            sample* to = values.mutable_data();
            const py::ssize_t count = values.size();
            py::gil_scoped_release unlocked;
            add_noise(to, count, deviation, key, first);
        },
        py::arg().noconvert(), py::arg(), py::arg(), py::arg());
    m.def(
        "look_up",
        [](const input<sample>& points, const input<std::uint8_t>& labels, output<sample>& out) {
            require(points.size() == 256 && labels.size() == out.size());
            sample* to = out.mutable_data();
            const py::ssize_t count = out.size();
            py::gil_scoped_release unlocked;
            look_up(points.data(), labels.data(), count, to);
        },
        py::arg(), py::arg(), py::arg().noconvert());
    m.def("compare", [](const input<sample>& symbols, const input<sample>& sent, int levels,
                        float step, bool both_axes) {
        require(symbols.size() == sent.size());
        const py::ssize_t count = sent.size();
        comparison c;
        {
            py::gil_scoped_release unlocked;
            c = compare(symbols.data(), sent.data(), count, levels, step, both_axes);
        }
        return py::make_tuple(c.sent_energy, c.error_energy, c.bias, c.bit_errors);
    });
}

void bind_pulses(py::module_& m)
{
    m.def("raised_cosines", [](const input<double>& delays, long first, py::ssize_t length,
                               double rolloff, bool with_slopes) {
        require(delays.ndim() == 1);
        const py::ssize_t count = delays.size();
        output<double> rows({(1 + with_slopes) * count, length});
        double* to = rows.mutable_data();
        raised_cosines(delays.data(), count, first, length, rolloff, to,
                       with_slopes ? to + count * length : nullptr);
        return rows;
    });
    m.def("pulse_overlaps",
          [](const input<double>& rows, const input<double>& cols, double rolloff) {
              output<double> values({rows.size(), cols.size()});
              pulse_overlaps(rows.data(), rows.size(), cols.data(), cols.size(), rolloff,
                             values.mutable_data());
              return values;
          });
}

void bind_ldpc(py::module_& m)
{
    py::class_<ldpc>(m, "Ldpc")
        .def(py::init([](const input<std::int64_t>& edges, std::size_t systematic,
                         std::size_t lifting, std::size_t k, std::size_t n) {
            require(edges.ndim() == 2 && edges.shape(1) == 3);
            return ldpc(edges.data(), edges.shape(0), systematic, lifting, k, n);
        }))
        .def("encode",
             [](const ldpc& self, const input<std::uint8_t>& bits) {
                 require(bits.ndim() == 2 && bits.shape(1) == py::ssize_t(self.k()));
                 output<std::uint8_t> code({bits.shape(0), py::ssize_t(self.n())});
                 std::uint8_t* to = code.mutable_data();
                 {
                     py::gil_scoped_release unlocked;
                     self.encode(bits.data(), bits.shape(0), to);
                 }
                 return code;
             })
        .def("decode", [](const ldpc& self, const input<float>& llrs, int most_iterations) {
            require(llrs.ndim() == 2 && llrs.shape(1) == py::ssize_t(self.n()));
            output<std::uint8_t> bits({llrs.shape(0), py::ssize_t(self.k())});
            output<bool> converged(llrs.shape(0));
            std::uint8_t* to = bits.mutable_data();
            bool* met = converged.mutable_data();
            {
                py::gil_scoped_release unlocked;
                self.decode(llrs.data(), llrs.shape(0), most_iterations, to, met);
            }
            return py::make_tuple(bits, converged);
        });
    m.def("crc24", [](const input<std::uint8_t>& rows) {
        require(rows.ndim() == 2);
        output<std::uint32_t> sums(rows.shape(0));
        for (py::ssize_t r = 0; r < rows.shape(0); ++r)
            sums.mutable_data()[r] = crc24(rows.data() + r * rows.shape(1), rows.shape(1));
        return sums;
    });
}

} // namespace

PYBIND11_MODULE(_kernel, m)
{
    m.attr("pybind11_version") = py::make_tuple(PYBIND11_VERSION_MAJOR, PYBIND11_VERSION_MINOR);
    // Python runs this last, after every exit handler, and once the program's files are closed.
    m.def("exit_with_failure", [] { Py_AtExit([] { std::exit(1); }); });
    bind_pulses(m);
    bind_ldpc(m);
    m.def("simd_level", &simd_level);
    m.def("simd_levels", &simd_levels);
    // GNU Radio hands out its buffers as bare pointers. The array does not keep their owner alive.
    m.def("view", [](const py::capsule& memory, const py::dtype& item, py::ssize_t count) {
        return py::array(item, {count}, {}, memory.get_pointer(), memory);
    });
    bind_bomp(m);
    bind_refiner(m);
    bind_mmse(m);
    bind_fractional(m);
    bind_tracker(m);
    bind_streams(m);
    bind_symbols(m);
}
