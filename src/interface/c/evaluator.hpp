#pragma once

#include <exception>
#include <optional>
#include <vector>

#include "src/interface/c/handles.hpp"

/// Shows evaluations to a C caller. An accessor that fails can only return null, so its cause is kept here.
struct steadyqn_evaluator {
  steadyqn_evaluator(steadyqn::c::Handle& owner, const steadyqn::Options& options);

  const steadyqn_evaluation* show(const steadyqn::Evaluation& next);
  /// Returns f, or throws the cause of a failure.
  double call(steadyqn_objective objective, const steadyqn::Evaluation& next, void* user);
  /// Throws if an accessor has failed in the evaluation that was shown last, but only once.
  void raise_failure();

  steadyqn::c::Handle& handle;
  std::vector<std::int64_t> constraint_rows;
  std::optional<steadyqn::Evaluation> evaluation;
  steadyqn_evaluation shown{};
  std::exception_ptr failure;
};
