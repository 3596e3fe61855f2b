#include "steadyqn/solver.hpp"

#include <algorithm>
#include <utility>

#include "src/interface/c/evaluator.hpp"

using namespace steadyqn;
using namespace steadyqn::c;

struct steadyqn_solver : Handle {
  steadyqn_solver(const steadyqn_options& options, Solver made, std::int64_t size, steadyqn_precision type)
      : communicator(options.communicator),
        solver(std::move(made)),
        n(size),
        working(type),
        evaluator(*this, options.options) {}

  Vector vector(const void* values) const { return vector_of(values, n, working); }

  /// Tells the f that `evaluate` returns, if any. If it throws, the other ranks hear of a failure.
  template <class Evaluate>
  void answer(Evaluate evaluate) {
    std::optional<double> f;
    try {
      f = evaluate();
      evaluator.raise_failure();
    } catch (...) {
      solver.tell_failure();
      throw;
    }
    f ? solver.tell(*f) : solver.tell();
  }

  std::shared_ptr<Communicator> communicator;
  Solver solver;
  std::int64_t n;
  steadyqn_precision working;
  steadyqn_evaluator evaluator;
  steadyqn_result result{};
};

namespace {

template <class Make>
steadyqn_status make_solver(steadyqn_options* options, std::int64_t n, steadyqn_precision working,
                            steadyqn_solver** solver, Make make) {
  if (solver != nullptr) *solver = nullptr;
  return attempt(options, [&] {
    not_null(solver, "solver");
    *solver = new steadyqn_solver(*options, make(options->options), n, working);
  });
}

steadyqn_result result_for_c(const Result& r) {
  steadyqn_result result{r.converged() ? 1 : 0,
                         name(r.reason),
                         r.message.data(),  // NOLINT(bugprone-suspicious-stringview-data-usage): terminated
                         r.f,
                         r.gradient_norm,
                         to_c(r.precision),
                         r.iterations,
                         r.evaluations,
                         {},
                         r.solver_seconds,
                         r.objective_seconds,
                         r.workspace_bytes,
                         r.variables_on_bound,
                         r.constraint_detected ? 1 : 0,
                         r.tolerance_is_loose ? 1 : 0,
                         r.first_f,
                         r.first_gradient_norm,
                         to_c(r.first_precision),
                         r.constraint_violation,
                         r.worst_constraint,
                         r.worst_row,
                         r.worst_rank};
  std::copy_n(r.evaluations_by_precision.begin(), 4, result.evaluations_by_precision);
  return result;
}

}  // namespace

extern "C" {

steadyqn_status steadyqn_check_checkpoint_path(steadyqn_options* options, const char* path) {
  return attempt(options,
                 [&] { check_checkpoint_path(not_null(path, "path"), options->communicator.get()); });
}

steadyqn_status steadyqn_agree_on_failure(steadyqn_options* options, const char* failure) {
  return attempt(options, [&] {
    if (options->communicator) return agree_on_failure(*options->communicator, failure);
    if (failure != nullptr) fail(ErrorCode::communication, "rank 0 failed with ", failure);
  });
}

steadyqn_status steadyqn_workspace_bytes(steadyqn_options* options, int64_t n, steadyqn_precision working,
                                         size_t* bytes) {
  return attempt(options, [&] {
    *not_null(bytes, "bytes") = workspace_bytes(n, static_cast<Precision>(working), options->options);
  });
}

steadyqn_status steadyqn_solver_create(steadyqn_options* options, int64_t n, steadyqn_precision working,
                                       steadyqn_solver** solver) {
  return make_solver(options, n, working, solver,
                     [&](const Options& given) { return Solver(n, static_cast<Precision>(working), given); });
}

steadyqn_status steadyqn_solver_load(steadyqn_options* options, const char* path, void* x, int64_t n,
                                     steadyqn_precision working, steadyqn_solver** solver) {
  return make_solver(options, n, working, solver, [&](const Options& given) {
    return Solver::load(not_null(path, "path"), vector_of(x, n, working), given);
  });
}

steadyqn_status steadyqn_solver_load_from_memory(steadyqn_options* options, const void* checkpoint,
                                                 size_t bytes, void* x, int64_t n, steadyqn_precision working,
                                                 steadyqn_solver** solver) {
  return make_solver(options, n, working, solver, [&](const Options& given) {
    return Solver::load_from_memory(checkpoint, bytes, vector_of(x, n, working), given);
  });
}

void steadyqn_solver_destroy(steadyqn_solver* solver) { delete solver; }

steadyqn_status steadyqn_solver_start(steadyqn_solver* solver, void* x, int warm) {
  return attempt(solver,
                 [&] { solver->solver.start(solver->vector(x), warm != 0 ? Start::warm : Start::cold); });
}

steadyqn_status steadyqn_solver_add_pair(steadyqn_solver* solver, const void* s, const void* y, int* kept) {
  return attempt(solver, [&] {
    const bool is_kept = solver->solver.add_pair(solver->vector(s), solver->vector(y));
    if (kept != nullptr) *kept = is_kept ? 1 : 0;
  });
}

steadyqn_status steadyqn_solver_ask(steadyqn_solver* solver, const steadyqn_evaluation** evaluation) {
  return attempt(solver, [&] {
    *not_null(evaluation, "evaluation") = nullptr;
    if (const auto next = solver->solver.ask()) *evaluation = solver->evaluator.show(*next);
  });
}

steadyqn_status steadyqn_solver_tell(steadyqn_solver* solver, double f) {
  return attempt(solver, [&] { solver->answer([&] { return f; }); });
}

steadyqn_status steadyqn_solver_tell_value(steadyqn_solver* solver) {
  return attempt(solver, [&] { solver->answer([] { return std::nullopt; }); });
}

steadyqn_status steadyqn_solver_tell_failure(steadyqn_solver* solver) {
  return attempt(solver, [&] { solver->solver.tell_failure(); });
}

steadyqn_status steadyqn_solver_run(steadyqn_solver* solver, steadyqn_objective objective, void* user) {
  return attempt(solver, [&] {
    not_null(objective, "objective");
    while (const auto next = solver->solver.ask())
      solver->answer([&] { return solver->evaluator.call(objective, *next, user); });
  });
}

void steadyqn_solver_request_stop(steadyqn_solver* solver) {
  if (solver != nullptr) solver->solver.request_stop();
}

steadyqn_status steadyqn_solver_finish(steadyqn_solver* solver, const steadyqn_result** result) {
  return attempt(solver, [&] {
    *not_null(result, "result") = nullptr;
    solver->result = result_for_c(solver->solver.finish());
    *result = &solver->result;
  });
}

steadyqn_status steadyqn_solver_copy_gradient(steadyqn_solver* solver, void* destination,
                                              steadyqn_precision precision) {
  return attempt(solver, [&] { solver->solver.copy_gradient(vector_of(destination, solver->n, precision)); });
}

steadyqn_status steadyqn_solver_apply_inverse_hessian(steadyqn_solver* solver, const void* v, void* product) {
  return attempt(solver,
                 [&] { solver->solver.apply_inverse_hessian(solver->vector(v), solver->vector(product)); });
}

steadyqn_status steadyqn_solver_save(steadyqn_solver* solver, const char* path) {
  return attempt(solver, [&] { solver->solver.save(not_null(path, "path")); });
}

steadyqn_status steadyqn_solver_checkpoint_bytes(steadyqn_solver* solver, size_t* bytes) {
  return attempt(solver, [&] { *not_null(bytes, "bytes") = solver->solver.checkpoint_bytes(); });
}

steadyqn_status steadyqn_solver_save_to_memory(steadyqn_solver* solver, void* buffer, size_t bytes) {
  return attempt(solver, [&] { solver->solver.save_to_memory(buffer, bytes); });
}

}  // extern "C"
