#include "python/src/core.hpp"

namespace steadyqn::python {
namespace {

Source to_source(nb::handle checkpoint) {
  if (checkpoint.is_none()) return {};
  if (nb::isinstance<nb::bytes>(checkpoint)) {
    const auto bytes = nb::borrow<nb::bytes>(checkpoint);
    return std::string_view(bytes.c_str(), bytes.size());
  }
  return nb::cast<std::string>(checkpoint);
}

}  // namespace

void define_core(nb::module_& module) {
  nb::class_<Core>(module, "Core")
      .def(nb::new_([](Space& space, const NamedOptions& options, const NamedVectors& vectors,
                       const OptionGroups& groups, bool has_preconditioner, nb::handle checkpoint) {
             const Source source = to_source(checkpoint);
             const nb::gil_scoped_release release;
             return std::make_shared<Core>(space.shared_from_this(), options, vectors, groups,
                                           has_preconditioner, source);
           }),
           nb::arg("space"), nb::arg("options"), nb::arg("vectors"), nb::arg("groups"),
           nb::arg("has_preconditioner"), nb::arg("checkpoint").none())
      .def("add_pair", &Core::add_pair)
      .def("start", &Core::start)
      .def("ask", &Core::ask, nb::arg("preconditioner").none())
      .def("tell", &Core::tell)
      .def("request_stop", &Core::request_stop)
      .def("finish", &Core::finish)
      .def("check_path", &Core::check_path)
      .def("save", &Core::save)
      .def("to_bytes", &Core::to_bytes)
      .def("x", &Core::x)
      .def("iterate", &Core::iterate)
      .def("gradient", &Core::gradient)
      .def("apply_inverse_hessian", &Core::apply_inverse_hessian, nb::arg("v"),
           nb::arg("preconditioner").none());
}

}  // namespace steadyqn::python
