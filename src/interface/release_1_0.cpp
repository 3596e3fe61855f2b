// Lets a C++ program that was linked against release 1.0 run on this library.
//
// Options, Result and SystemInfo have grown since. A program of that release names its symbols without a
// version, and the loader then takes the oldest, which versions.map leaves to the functions below. They
// have the old layouts, and take `this` as their first argument, as the Itanium C++ ABI passes it.
#include <array>
#include <new>

#include "steadyqn/steadyqn.hpp"

namespace steadyqn::release_1_0 {

struct Options {
  Method method;
  int memory;
  double gradient_tolerance, relative_gradient_tolerance;
  std::int64_t max_iterations, max_evaluations;
  double max_seconds;
  std::int64_t patience;
  std::optional<double> relative_noise;
  double absolute_noise, first_step;
  Constants constants;
  std::vector<Precision> evaluation_precisions;
  std::optional<Precision> history_precision;
  std::function<Next(const Progress&)> callback;
  std::string label;
  Backend backend;
  int threads;
  Engine engine;
  int device;
  CUstream_st* stream;
  void* workspace;
  std::size_t workspace_size;
  Allocator allocator;
  Communicator* communicator;
};

struct Result {
  Reason reason;
  std::string_view message;
  double f, gradient_norm;
  Precision precision;
  std::int64_t iterations, evaluations;
  std::array<std::int64_t, 4> evaluations_by_precision;
  double solver_seconds, objective_seconds;
  std::size_t workspace_bytes;
};

struct SystemInfo {
  std::string version, instruction_set;
  int threads;
  bool built_with_cuda;
  std::vector<std::string> devices;
  std::string why_no_devices;
};

// Solver::options() needs no counterpart: today's Options begins with the old one.
static steadyqn::Options widen(const Options& o) {
  steadyqn::Options n;
  std::tie(n.method, n.memory, n.gradient_tolerance, n.relative_gradient_tolerance, n.max_iterations,
           n.max_evaluations, n.max_seconds, n.patience, n.relative_noise, n.absolute_noise, n.first_step,
           n.constants, n.evaluation_precisions, n.history_precision, n.callback, n.label, n.backend,
           n.threads, n.engine, n.device, n.stream, n.workspace, n.workspace_size, n.allocator,
           n.communicator) =
      std::tie(o.method, o.memory, o.gradient_tolerance, o.relative_gradient_tolerance, o.max_iterations,
               o.max_evaluations, o.max_seconds, o.patience, o.relative_noise, o.absolute_noise, o.first_step,
               o.constants, o.evaluation_precisions, o.history_precision, o.callback, o.label, o.backend,
               o.threads, o.engine, o.device, o.stream, o.workspace, o.workspace_size, o.allocator,
               o.communicator);
  return n;
}

// GCC and Clang both take .symver, which needs a plain name for the function.
#define STEADYQN_RELEASED(function, symbol) __asm__(".symver " #function ", " symbol "@STEADYQN_1.0")

// NOLINTBEGIN(clang-diagnostic-return-type-c-linkage): only their names are C's
extern "C" {

STEADYQN_API std::size_t steadyqn_1_0_workspace_bytes(std::int64_t n, Precision working,
                                                      const Options& options) {
  return workspace_bytes(n, working, widen(options));
}
STEADYQN_RELEASED(steadyqn_1_0_workspace_bytes,
                  "_ZN8steadyqn15workspace_bytesElNS_9PrecisionERKNS_7OptionsE");

STEADYQN_API void steadyqn_1_0_construct(Solver* solver, std::int64_t n, Precision working,
                                         const Options& options) {
  new (solver) Solver(n, working, widen(options));
}
STEADYQN_RELEASED(steadyqn_1_0_construct, "_ZN8steadyqn6SolverC1ElNS_9PrecisionERKNS_7OptionsE");
STEADYQN_RELEASED(steadyqn_1_0_construct, "_ZN8steadyqn6SolverC2ElNS_9PrecisionERKNS_7OptionsE");

STEADYQN_API Solver steadyqn_1_0_load(const std::string& path, Vector x, const Options& options) {
  return Solver::load(path, x, widen(options));
}
STEADYQN_RELEASED(steadyqn_1_0_load,
                  "_ZN8steadyqn6Solver4loadERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEENS_"
                  "6VectorERKNS_7OptionsE");

STEADYQN_API Result steadyqn_1_0_finish(Solver* solver) {
  const steadyqn::Result r = solver->finish();
  return {r.reason,
          r.message,
          r.f,
          r.gradient_norm,
          r.precision,
          r.iterations,
          r.evaluations,
          r.evaluations_by_precision,
          r.solver_seconds,
          r.objective_seconds,
          r.workspace_bytes};
}
STEADYQN_RELEASED(steadyqn_1_0_finish, "_ZN8steadyqn6Solver6finishEv");

STEADYQN_API GradientCheck steadyqn_1_0_check_gradient(
    const std::function<std::optional<double>(Evaluation&)>& objective, Vector x, const Options& options) {
  return detail::check_gradient(objective, x, widen(options));
}
STEADYQN_RELEASED(steadyqn_1_0_check_gradient,
                  "_ZN8steadyqn6detail14check_gradientERKSt8functionIFSt8optionalIdERNS_10EvaluationEEENS_"
                  "6VectorERKNS_7OptionsE");

STEADYQN_API SystemInfo steadyqn_1_0_system_info() {
  const steadyqn::SystemInfo s = system_info();
  return {s.version, s.instruction_set, s.threads, s.built_with_cuda, s.devices, s.why_no_devices};
}
STEADYQN_RELEASED(steadyqn_1_0_system_info, "_ZN8steadyqn11system_infoEv");

}  // extern "C"
// NOLINTEND(clang-diagnostic-return-type-c-linkage)

}  // namespace steadyqn::release_1_0
