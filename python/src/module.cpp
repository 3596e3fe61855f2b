// The module, with its arrays, errors and results.

#include "python/src/bindings.hpp"
#include "steadyqn/steadyqn.hpp"

namespace steadyqn::python {
namespace {

// objective(evaluation) returns f and the gradient.
GradientCheck check_objective(Space& space, const NamedOptions& named, const NamedVectors& vectors,
                              OptionGroup& constraints, const Input& x, const nb::callable& objective) {
  const auto evaluate = [&](Evaluation& e) {
    const auto [f, gradient] = nb::cast<std::pair<double, Input>>(
        objective(OpenEvaluation{e, space.borrow(e.x<void>(), e.precision())}));
    space.copy_in(e.gradient<void>(), gradient, e.precision());
    return std::optional(f);
  };
  Options options = space.options(named, vectors);
  constraints.fill(options, space);
  return detail::check_gradient(evaluate, space.vector(x, space.working()), options);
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
      .def("join", &Space::join)
      .def("check_gradient", check_objective)
      .def_prop_ro("stream", &Space::stream);

  nb::class_<GradientCheck>(module, "GradientCheck")
      .def_prop_ro("verdict", [](const GradientCheck& check) { return static_cast<int>(check.verdict); })
      .def_ro("relative_error", &GradientCheck::relative_error)
      .def_ro("tolerance", &GradientCheck::tolerance)
      .def_ro("evaluations", &GradientCheck::evaluations)
      .def_ro("constraint", &GradientCheck::constraint)
      .def_ro("row", &GradientCheck::row)
      .def_ro("message", &GradientCheck::message);

  nb::class_<Progress>(module, "Progress")
      .def_ro("iteration", &Progress::iteration)
      .def_ro("evaluations", &Progress::evaluations)
      .def_ro("f", &Progress::f)
      .def_ro("gradient_norm", &Progress::gradient_norm)
      .def_ro("step", &Progress::step)
      .def_ro("mu", &Progress::mu)
      .def_ro("noise", &Progress::noise)
      .def_ro("is_best", &Progress::is_best)
      .def_prop_ro("precision", [](const Progress& progress) { return name(progress.precision); })
      .def_ro("constraint_violation", &Progress::constraint_violation);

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
      .def_prop_ro("first_precision", [](const Result& result) { return name(result.first_precision); })
      .def_ro("first_f", &Result::first_f)
      .def_ro("first_gradient_norm", &Result::first_gradient_norm)
      .def_ro("tolerance_is_loose", &Result::tolerance_is_loose)
      .def_ro("constraint_violation", &Result::constraint_violation)
      .def_ro("worst_constraint", &Result::worst_constraint)
      .def_ro("worst_row", &Result::worst_row)
      .def_ro("worst_rank", &Result::worst_rank)
      .def_ro("workspace_bytes", &Result::workspace_bytes);

  const nb::class_<OptionGroup> base(module, "OptionGroup");
  define_geometry(module);
  define_core(module);
  define_constraints(module);
  define_ranks(module);
}

}  // namespace
}  // namespace steadyqn::python

NB_MODULE(_core, module) { steadyqn::python::define(module); }
