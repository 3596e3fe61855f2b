// What the binding files share. steadyqn/_core.pyi has the types of all that they define.
#pragma once

#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include "python/src/space.hpp"

namespace steadyqn::python {

/// Options that are more than numbers and vectors with names. Each kind has a binding file of its own.
class OptionGroup {
 public:
  virtual ~OptionGroup() = default;
  /// Called once, without the GIL. The group outlives the solver, so the options may point into it.
  virtual void fill(Options& options, Space& space) = 0;
};

using OptionGroups = std::vector<std::shared_ptr<OptionGroup>>;

void define_geometry(nb::module_& module);
void define_core(nb::module_& module);
void define_constraints(nb::module_& module);
void define_ranks(nb::module_& module);

}  // namespace steadyqn::python
