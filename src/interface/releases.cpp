// Lets a C++ program that was linked against release 1.0 or 1.1 run on this library.
//
// Options, Result and SystemInfo have grown since, each at its end. versions.map gives the functions that
// pass them a new version, and leaves the old ones to the functions below. These have the old layouts, and
// take `this` as their first argument, as the Itanium C++ ABI passes it. A program of release 1.0 names no
// version, and the loader then takes the oldest.
#include <array>
#include <new>
#include <tuple>

#include "steadyqn/steadyqn.hpp"

namespace steadyqn::releases {

struct Options10 {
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

struct Options11 {
  Options10 first;
  std::optional<Scaling> scaling;
  std::function<void(const Preconditioning&)> preconditioner;
  std::optional<PerVariable> diagonal_preconditioner;
  PerVariable lower, upper, l1;
  double max_step, f_tolerance;
  int max_trials;
};

struct Result10 {
  Reason reason;
  std::string_view message;
  double f, gradient_norm;
  Precision precision;
  std::int64_t iterations, evaluations;
  std::array<std::int64_t, 4> evaluations_by_precision;
  double solver_seconds, objective_seconds;
  std::size_t workspace_bytes;
};

struct Result11 {
  Result10 first;
  std::int64_t variables_on_bound;
};

struct SystemInfo10 {
  std::string version, instruction_set;
  int threads;
  bool built_with_cuda;
  std::vector<std::string> devices;
  std::string why_no_devices;
};

// Solver::options() needs no counterpart: today's Options begins with the old ones.
static Options widen(const Options10& o) {
  Options n;
  n.release = 100;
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

static Options widen(const Options11& o) {
  Options n = widen(o.first);
  n.release = 110;
  std::tie(n.scaling, n.preconditioner, n.diagonal_preconditioner, n.lower, n.upper, n.l1, n.max_step,
           n.f_tolerance, n.max_trials) =
      std::tie(o.scaling, o.preconditioner, o.diagonal_preconditioner, o.lower, o.upper, o.l1, o.max_step,
               o.f_tolerance, o.max_trials);
  return n;
}

static Result10 narrow10(const Result& r) {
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

static Result11 narrow11(const Result& r) { return {narrow10(r), r.variables_on_bound}; }

// GCC and Clang both take .symver, which needs a plain name for the function.
#define STEADYQN_RELEASED(function, symbol, version) __asm__(".symver " #function ", " symbol "@" version)

// The functions that pass Options or Result.
#define STEADYQN_RELEASE(N, version)                                                                       \
  STEADYQN_API std::size_t steadyqn_old_bytes##N(std::int64_t n, Precision working,                        \
                                                 const Options##N& options) {                              \
    return workspace_bytes(n, working, widen(options));                                                    \
  }                                                                                                        \
  STEADYQN_API void steadyqn_old_construct##N(Solver* solver, std::int64_t n, Precision working,           \
                                              const Options##N& options) {                                 \
    new (solver) Solver(n, working, widen(options));                                                       \
  }                                                                                                        \
  STEADYQN_API Solver steadyqn_old_load##N(const std::string& path, Vector x, const Options##N& options) { \
    return Solver::load(path, x, widen(options));                                                          \
  }                                                                                                        \
  STEADYQN_API Result##N steadyqn_old_finish##N(Solver* solver) { return narrow##N(solver->finish()); }    \
  STEADYQN_API GradientCheck steadyqn_old_check##N(                                                        \
      const std::function<std::optional<double>(Evaluation&)>& objective, Vector x,                        \
      const Options##N& options) {                                                                         \
    return detail::check_gradient(objective, x, widen(options));                                           \
  }                                                                                                        \
  STEADYQN_RELEASED(steadyqn_old_bytes##N, "_ZN8steadyqn15workspace_bytesElNS_9PrecisionERKNS_7OptionsE",  \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_construct##N, "_ZN8steadyqn6SolverC1ElNS_9PrecisionERKNS_7OptionsE",      \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_construct##N, "_ZN8steadyqn6SolverC2ElNS_9PrecisionERKNS_7OptionsE",      \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_load##N,                                                                  \
                    "_ZN8steadyqn6Solver4loadERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEENS_"   \
                    "6VectorERKNS_7OptionsE",                                                              \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_finish##N, "_ZN8steadyqn6Solver6finishEv", version);                      \
  STEADYQN_RELEASED(                                                                                       \
      steadyqn_old_check##N,                                                                               \
      "_ZN8steadyqn6detail14check_gradientERKSt8functionIFSt8optionalIdERNS_10EvaluationEEENS_"            \
      "6VectorERKNS_7OptionsE",                                                                            \
      version)

// NOLINTBEGIN(clang-diagnostic-return-type-c-linkage): only their names are C's
extern "C" {

STEADYQN_RELEASE(10, "STEADYQN_1.0");
STEADYQN_RELEASE(11, "STEADYQN_1.1");

STEADYQN_API SystemInfo10 steadyqn_old_system_info() {
  const SystemInfo s = system_info();
  return {s.version, s.instruction_set, s.threads, s.built_with_cuda, s.devices, s.why_no_devices};
}
STEADYQN_RELEASED(steadyqn_old_system_info, "_ZN8steadyqn11system_infoEv", "STEADYQN_1.0");

}  // extern "C"
// NOLINTEND(clang-diagnostic-return-type-c-linkage)

}  // namespace steadyqn::releases
