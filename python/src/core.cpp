#include "python/src/core.hpp"

namespace steadyqn::python {

void define_core(nb::module_& module) {
  nb::class_<Core>(module, "Core")
      .def(nb::new_([](Space& space, const NamedOptions& options, const NamedVectors& vectors,
                       const OptionGroups& groups, bool has_preconditioner,
                       const std::optional<std::string>& checkpoint) {
             const nb::gil_scoped_release release;
             return std::make_shared<Core>(space.shared_from_this(), options, vectors, groups,
                                           has_preconditioner, checkpoint);
           }),
           nb::arg("space"), nb::arg("options"), nb::arg("vectors"), nb::arg("groups"),
           nb::arg("has_preconditioner"), nb::arg("checkpoint").none())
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

}  // namespace steadyqn::python
