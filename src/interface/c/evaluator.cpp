// Evaluations, and the gradient check, which needs no solver for them.
#include "src/interface/c/evaluator.hpp"

#include <utility>

using namespace steadyqn;
using namespace steadyqn::c;

steadyqn_evaluator::steadyqn_evaluator(Handle& owner, const Options& options) : handle(owner) {
  for (const Constraint& each : options.constraints) constraint_rows.push_back(each.rows);
}

const steadyqn_evaluation* steadyqn_evaluator::show(const Evaluation& next) {
  evaluation = next;
  failure = nullptr;
  shown = {next.x<void>(),
           next.gradient<void>(),
           next.value(),
           next.size(),
           next.index(),
           to_c(next.precision()),
           next.stream(),
           next.repeats_point() ? 1 : 0,
           static_cast<std::int64_t>(constraint_rows.size()),
           constraint_rows.data(),
           this};
  return &shown;
}

double steadyqn_evaluator::call(steadyqn_objective objective, const Evaluation& next, void* user) {
  double f = 0;
  const int status = objective(show(next), &f, user);
  raise_failure();
  if (status != 0) throw ObjectiveError("the objective", status);
  return f;
}

void steadyqn_evaluator::raise_failure() {
  if (failure) std::rethrow_exception(std::exchange(failure, nullptr));
}

namespace {

template <class Pointer>
Pointer find(const steadyqn_evaluation* shown, std::int64_t k,
             Pointer (Evaluation::*part)(std::size_t) const) {
  if (shown == nullptr) return nullptr;
  steadyqn_evaluator& evaluator = *shown->evaluator;
  try {
    if (k < 0 || k >= shown->constraint_count) {
      fail(ErrorCode::invalid_argument, "there is no constraint ", k, ", since ", shown->constraint_count,
           " were added");
    }
    return (*evaluator.evaluation.*part)(static_cast<std::size_t>(k));
  } catch (...) {
    evaluator.failure = std::current_exception();
    evaluator.handle.record_failure();
    return nullptr;
  }
}

}  // namespace

extern "C" {

void* steadyqn_evaluation_constraint_values(const steadyqn_evaluation* evaluation, int64_t k) {
  return find(evaluation, k, &Evaluation::constraint_values<void>);
}

void* steadyqn_evaluation_jacobian(const steadyqn_evaluation* evaluation, int64_t k) {
  return find(evaluation, k, &Evaluation::jacobian<void>);
}

const void* steadyqn_evaluation_weights(const steadyqn_evaluation* evaluation, int64_t k) {
  return find(evaluation, k, &Evaluation::weights<void>);
}

void steadyqn_evaluation_request_stop(const steadyqn_evaluation* evaluation) {
  if (evaluation != nullptr) evaluation->evaluator->evaluation->request_stop();
}

steadyqn_status steadyqn_check_gradient(steadyqn_options* options, steadyqn_objective objective, void* user,
                                        const void* x, int64_t n, steadyqn_precision working,
                                        const steadyqn_gradient_check** check) {
  return attempt(options, [&] {
    *not_null(check, "check") = nullptr;
    not_null(objective, "objective");
    steadyqn_evaluator evaluator(*options, options->options);
    const GradientCheck& found = options->check =
        detail::check_gradient([&](const Evaluation& next) { return evaluator.call(objective, next, user); },
                               vector_of(x, n, working), options->options);
    constexpr std::array verdicts{"consistent", "inconsistent", "inconclusive"};
    options->check_for_c = {found.passed() ? 1 : 0, verdicts.at(static_cast<std::size_t>(found.verdict)),
                            found.message.c_str(),  found.relative_error,
                            found.tolerance,        found.evaluations,
                            found.constraint,       found.row};
    *check = &options->check_for_c;
  });
}

}  // extern "C"
