// What `run` and `compare` share.
#include "src/runner/commands.hpp"

#include <atomic>
#include <cmath>
#include <csignal>
#include <cstdio>

#include "src/runner/geometry.hpp"
#include "src/runner/problems/instance.hpp"

namespace runner {
namespace {

using steadyqn::Backend;
using steadyqn::Precision;

std::atomic<bool> interrupt_seen{false};

}  // namespace

void catch_interrupts() {
  struct sigaction action{};
  action.sa_handler = [](int) { interrupt_seen = true; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
}

bool interrupted() { return interrupt_seen; }

steadyqn::Result solve(Instance& instance, steadyqn::Solver& solver) {
  const auto objective = [&](const steadyqn::Evaluation& evaluation) {
    instance(evaluation);
    if (interrupted()) evaluation.request_stop();
  };
  return steadyqn::minimize(objective, solver);
}

std::vector<Precision> full_ladder(Precision working) {
  if (working == Precision::fp32) return {Precision::fp16, Precision::fp32};
  return {Precision::fp16, Precision::fp32, Precision::fp64};
}

steadyqn::Options resolve_options(const Arguments& arguments) {
  check_task(arguments.task);
  steadyqn::Options options = arguments.options;
  options.method = arguments.method.value_or(options.method);
  choose_cell_base(arguments, options);
  choose_grid(arguments, options);
  if (arguments.ladder) {
    if (!options.evaluation_precisions.empty())
      throw std::invalid_argument("give --ladder or --eval-precision, not both");
    options.evaluation_precisions = full_ladder(arguments.working);
  }
  if (arguments.backend != Backend::cpu) {
    const steadyqn::SystemInfo system = steadyqn::system_info();
    if (!system.devices.empty()) {
      options.backend = Backend::cuda;
      options.device = system.device_numbers.front();
    } else if (arguments.backend == Backend::cuda || options.engine != steadyqn::Engine::automatic) {
      throw std::runtime_error("no CUDA device is usable (" + system.why_no_devices + "); use --backend cpu");
    } else if (system.why_no_devices.find("CMAKE_") != std::string::npos) {  // there is a GPU, and a remedy
      std::fprintf(stderr, "steadyqn: using the CPU, since %s\n", system.why_no_devices.c_str());
    }
  }
  const Task& task = arguments.task;
  options.label = catalogue()[static_cast<std::size_t>(task.problem)].name;
  if (task.copies > 1) options.label += ", " + exact_text(task.copies) + " copies";
  if (task.noise > 0)
    options.label += ", noise " + exact_text(task.noise) + ", seed " + exact_text(task.seed);
  if (task.simulate) options.label += ", simulated";
  steadyqn::workspace_bytes(task.size(), arguments.working, options);  // refuses invalid options
  return options;
}

bool is_constrained(const steadyqn::Options& options) {
  return options.lower.value != -HUGE_VAL || options.upper.value != HUGE_VAL || options.l1.value != 0;
}

std::string describe_backend(const steadyqn::Options& options) {
  if (options.backend == Backend::cuda)
    return "the cuda backend (" + steadyqn::system_info().devices.at(0) + ")";
  const steadyqn::SystemInfo system = steadyqn::cpu_info();
  const int threads = options.threads > 0 ? options.threads : system.threads;
  return "the cpu backend (" + system.instruction_set + ", " + exact_text(threads) +
         (threads == 1 ? " thread)" : " threads)");
}

std::string describe_ladder(const steadyqn::Options& options) {
  std::string text;
  for (const Precision rung : options.evaluation_precisions)
    text.append(text.empty() ? "" : ",").append(name(rung));
  return text;
}

Json to_json(const Task& task, const steadyqn::Options& options, const steadyqn::Result& result) {
  Json counts;
  for (const Precision rung : options.evaluation_precisions)
    counts.add(name(rung), result.evaluations_in(rung));
  Json json;
  json.add("problem", catalogue()[static_cast<std::size_t>(task.problem)].name)
      .add("n", task.size())
      .add("method", name(options.method))
      .add("backend", name(options.backend));
  if (options.backend == Backend::cuda) json.add("engine", name(options.engine));
  if (!options.grids.empty()) json.add("grid", options.grids.front().shape);
  return json.add("eval_precision", describe_ladder(options))
      .add("reason", name(result.reason))
      .add("message", result.message)
      .add("iterations", result.iterations)
      .add("evaluations", result.evaluations)
      .add("evaluations_by_precision", counts)
      .add("f", result.f)
      .add("gradient_norm", result.gradient_norm)
      .add("solver_seconds", result.solver_seconds)
      .add("objective_seconds", result.objective_seconds)
      .add("workspace_bytes", result.workspace_bytes)
      .add("variables_on_bound", result.variables_on_bound)
      .add("first_f", result.first_f)
      .add("first_gradient_norm", result.first_gradient_norm)
      .add("first_precision", name(result.first_precision))
      .add("tolerance_is_loose", result.tolerance_is_loose);
}

}  // namespace runner
