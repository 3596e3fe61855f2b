// The bindings. steadyqn/_core.pyi has their types.
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include "python/src/core.hpp"
#include "steadyqn/steadyqn.hpp"

namespace steadyqn::python {
namespace {

using Offset = std::optional<std::int64_t>;
using GridFields = std::tuple<std::vector<std::int64_t>, std::vector<int>, std::vector<int>, Offset>;
using Coordinates = nb::ndarray<const double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
using PointsFields = std::tuple<Coordinates, Offset, std::int64_t>;

Geometry to_geometry(const std::vector<GridFields>& grids, const std::optional<PointsFields>& points) {
  Geometry geometry;
  for (const auto& [shape, axes, periodic, offset] : grids)
    geometry.grids.push_back({shape, axes, periodic, offset});
  if (points) {
    const auto& [places, components, offset] = *points;
    geometry.points = {{places.data(), places.data() + places.size()},
                       static_cast<int>(places.shape(1)),
                       components,
                       offset};
  }
  return geometry;
}

// objective(x) returns f and the gradient.
GradientCheck check_objective(Space& space, const NamedOptions& named, const NamedVectors& vectors,
                              const Input& x, const nb::callable& objective) {
  const auto evaluate = [&](Evaluation& e) {
    const auto [f, gradient] =
        nb::cast<std::pair<double, Input>>(objective(space.borrow(e.x<void>(), e.precision())));
    space.copy_in(e.gradient<void>(), gradient, e.precision());
    return std::optional(f);
  };
  return detail::check_gradient(evaluate, space.vector(x, space.working()), space.options(named, vectors));
}

void translate(const std::exception_ptr& thrown, void* rank_error) {
  try {
    std::rethrow_exception(thrown);
  } catch (const Error& error) {
    PyObject* type = PyExc_RuntimeError;
    if (error.code() == ErrorCode::invalid_argument) type = PyExc_ValueError;
    if (error.code() == ErrorCode::out_of_memory) type = PyExc_MemoryError;
    if (error.code() == ErrorCode::checkpoint) type = PyExc_OSError;
    if (error.code() == ErrorCode::communication) type = static_cast<PyObject*>(rank_error);
    PyErr_Format(type, "%s", error.what());
  }
}

void define(nb::module_& module) {
  nb::set_leak_warnings(false);  // a framework may hold an array of ours until the process ends
  const nb::handle rank_error = PyErr_NewExceptionWithDoc(
      "steadyqn.RankError", "A sharded solve has failed on another rank.", PyExc_RuntimeError, nullptr);
  module.attr("RankError") = rank_error;
  nb::register_exception_translator(translate, rank_error.ptr());
  module.def("system_info", [] {
    const SystemInfo info = system_info();
    nb::dict fields;
    fields["version"] = info.version;
    fields["instruction_set"] = info.instruction_set;
    fields["threads"] = info.threads;
    fields["built_with_cuda"] = info.built_with_cuda;
    fields["devices"] = info.devices;
    return fields;
  });

  nb::class_<View>(module, "View")
      .def_prop_ro("precision", [](const View& view) { return name(view.precision); })
      .def_prop_ro("nbytes", &View::bytes)
      .def("copy_to", &View::copy_to, nb::arg("target").noconvert())
      .def("to_dlpack", &View::to_dlpack, nb::arg("stream").none());

  nb::class_<Space>(module, "Space")
      .def(nb::new_([](std::int64_t n, std::string_view working, int device, nb::object allocator) {
             return std::make_shared<Space>(n, working, device, std::move(allocator));
           }),
           nb::arg("n"), nb::arg("working"), nb::arg("device"), nb::arg("allocator").none())
      .def("join", &Space::join, nb::arg("rank"), nb::arg("size"), nb::arg("gather"),
           nb::arg("gather_on_stream").none())
      .def("check_gradient", check_objective)
      .def_prop_ro("stream", &Space::stream);

  nb::class_<GradientCheck>(module, "GradientCheck")
      .def_prop_ro("verdict", [](const GradientCheck& check) { return static_cast<int>(check.verdict); })
      .def_ro("relative_error", &GradientCheck::relative_error)
      .def_ro("tolerance", &GradientCheck::tolerance)
      .def_ro("evaluations", &GradientCheck::evaluations)
      .def_ro("message", &GradientCheck::message);

  nb::class_<Progress>(module, "Progress")
      .def_ro("iteration", &Progress::iteration)
      .def_ro("evaluations", &Progress::evaluations)
      .def_ro("f", &Progress::f)
      .def_ro("gradient_norm", &Progress::gradient_norm)
      .def_ro("step", &Progress::step)
      .def_ro("mu", &Progress::mu)
      .def_ro("noise", &Progress::noise);

  nb::class_<Result>(module, "Result")
      .def_prop_ro("reason", [](const Result& result) { return name(result.reason); })
      .def_prop_ro("status", [](const Result& result) { return static_cast<int>(result.reason); })
      .def_prop_ro("precision", [](const Result& result) { return name(result.precision); })
      .def("evaluations_in",
           [](const Result& result, std::string_view type) {
             return result.evaluations_in(parse_precision(type));
           })
      .def_ro("message", &Result::message)
      .def_ro("f", &Result::f)
      .def_ro("gradient_norm", &Result::gradient_norm)
      .def_ro("iterations", &Result::iterations)
      .def_ro("evaluations", &Result::evaluations)
      .def_ro("solver_seconds", &Result::solver_seconds)
      .def_ro("objective_seconds", &Result::objective_seconds)
      .def_ro("variables_on_bound", &Result::variables_on_bound)
      .def_ro("constraint_detected", &Result::constraint_detected)
      .def_ro("workspace_bytes", &Result::workspace_bytes);

  nb::class_<Core>(module, "Core")
      .def(nb::new_([](Space& space, const NamedOptions& options, const NamedVectors& vectors,
                       const std::vector<GridFields>& grids, const std::optional<PointsFields>& points,
                       bool has_preconditioner, const std::optional<std::string>& checkpoint) {
             const nb::gil_scoped_release release;
             return std::make_shared<Core>(space.shared_from_this(), options, vectors,
                                           to_geometry(grids, points), has_preconditioner, checkpoint);
           }),
           nb::arg("space"), nb::arg("options"), nb::arg("vectors"), nb::arg("grids"),
           nb::arg("points").none(), nb::arg("has_preconditioner"), nb::arg("checkpoint").none())
      .def("start", &Core::start)
      .def("ask", &Core::ask, nb::arg("preconditioner").none())
      .def("tell", &Core::tell)
      .def("request_stop", &Core::request_stop)
      .def("finish", &Core::finish)
      .def("save", &Core::save)
      .def("x", &Core::x)
      .def("iterate", &Core::iterate)
      .def("gradient", &Core::gradient)
      .def("apply_inverse_hessian", &Core::apply_inverse_hessian, nb::arg("v"),
           nb::arg("preconditioner").none());
}

}  // namespace
}  // namespace steadyqn::python

NB_MODULE(_core, module) { steadyqn::python::define(module); }
