#pragma once

#include <algorithm>

#include "kernels/rows/operations.hpp"
#include "src/backend/arena.hpp"
#include "src/constraints/row_layout.hpp"
#include "src/setup/constraints.hpp"
#include "src/setup/text.hpp"
#include "steadyqn/names.hpp"

namespace steadyqn::detail {

using Side = kernels::dense::Side;

/// The constraints' part of the workspace, and the way to their operations.
class RowMemory {
 public:
  explicit RowMemory(Arena& memory)
      : arena(memory),
        setup(memory.setup()),
        backend(memory.backend()),
        layout(setup, memory.layout().length) {}

  template <class T = double>
  T* at(std::size_t offset) const {
    return arena.at<T>(arena.layout().rows + offset);
  }
  std::size_t offset(const std::array<std::size_t, 2>& offsets, Side side) const {
    return offsets[(side == Side::trial) != is_swapped_ ? 1 : 0];
  }
  template <class T = double>
  T* at(const std::array<std::size_t, 2>& offsets, Side side) const {
    return at<T>(offset(offsets, side));
  }
  /// The trial's arrays become the current point's.
  void swap_sides() { is_swapped_ = !is_swapped_; }

  /// From entry `first` of an array in the working precision.
  kernels::Block working(std::size_t offset, std::int64_t first = 0) const {
    return working(at<std::byte>(offset) + working_bytes(first));
  }
  kernels::Block working(const void* vector) const { return kernels::Block::of(vector, setup.working); }
  std::size_t working_bytes(std::int64_t count) const {
    return static_cast<std::size_t>(count) * size_of(setup.working);
  }

  /// One with no steps yet.
  kernels::RowPass pass(std::size_t results) const {
    kernels::RowPass pass{};
    pass.size = setup.n;
    pass.results = at(results);
    pass.partials = at(layout.partials);
    pass.parts = layout.pass_parts;
    return pass;
  }
  template <class Operation>
  void run(const Operation& args) const {
    backend.run(kernels::RowOperation{args, at(layout.partials), layout.operation_parts});
  }

  template <class T>
  void upload(T* to, const std::vector<T>& values) const {
    if (!values.empty()) backend.copy_and_wait(to, values.data(), values.size() * sizeof(T));
  }
  void upload(double* to, const PerRow& limits, std::int64_t rows) const {
    limits.values.size() == 1 ? fill(to, rows, limits.values[0]) : upload(to, limits.values);
  }
  void fill(double* to, std::int64_t count, double value) const {
    run(kernels::Scale{count, kernels::Block::of(to, Precision::fp64), {}, value});
  }

  /// Throws unless the caller's array is in the working precision and the backend's memory.
  void check(const Vector& vector, const char* what, std::size_t constraint) const {
    const auto refuse = [&](const auto&... cause) {
      fail(ErrorCode::invalid_argument, what, " of constraint ", constraint, cause...);
    };
    if (vector.precision != setup.working)
      refuse(" is in ", name(vector.precision), ", but must be in ", name(setup.working));
    if (vector.size == 0) return;
    if (vector.data == nullptr) refuse(" is a null pointer");
    backend.check_pointer(vector.data, what);
  }

  /// Calls each(constraint, its entry of the layout, its index) for those that `is_wanted`.
  template <class Wanted, class Each>
  void for_each(Wanted is_wanted, Each each) const {
    for (std::size_t k = 0; k < layout.constraints.size(); ++k) {
      if (is_wanted(setup.options.constraints[k]))
        each(setup.options.constraints[k], layout.constraints[k], k);
    }
  }

  /// Host memory for the report of an evaluation, which deferred copies can use.
  double* report() const {
    return backend.staging() + arena.layout().staging_doubles - layout.report_doubles;
  }

  Arena& arena;
  const Setup& setup;
  VectorBackend& backend;
  const RowLayout layout;

 private:
  bool is_swapped_ = false;
};

}  // namespace steadyqn::detail
