#include <cinttypes>

#include "src/runner/commands.hpp"
#include "src/runner/geometry.hpp"
#include "src/runner/problems/instance.hpp"

namespace runner {
namespace {

using steadyqn::Method;
using steadyqn::Precision;

// A method or precision on the command line narrows the table to it.
std::vector<steadyqn::Options> variants(const Arguments& arguments, const steadyqn::Options& base) {
  std::vector<Method> methods{Method::adaptive, Method::paper, Method::paper_ms, Method::lbfgs,
                              Method::lbfgs_ms};
  if (is_constrained(base)) methods.resize(3);  // the baselines take no constraints
  if (arguments.method) methods = {*arguments.method};
  std::vector<std::vector<Precision>> ladders{{Precision::fp64},
                                              {Precision::fp32},
                                              {Precision::fp16},
                                              {Precision::bf16},
                                              full_ladder(arguments.working)};
  if (arguments.working == Precision::fp32) ladders.erase(ladders.begin());
  if (!base.evaluation_precisions.empty()) ladders = {base.evaluation_precisions};

  std::vector<steadyqn::Options> list;
  for (const auto& ladder : ladders) {
    for (const Method method : methods) {
      list.push_back(base);
      list.back().method = method;
      list.back().evaluation_precisions = ladder;
      choose_grid(arguments, list.back());
    }
  }
  return list;
}

}  // namespace

int compare(const Arguments& arguments) {
  if (!(arguments.trace + arguments.checkpoint + arguments.resume).empty()) {
    throw std::invalid_argument("--trace, --checkpoint and --resume belong to `run`");
  }
  steadyqn::Options base = resolve_options(arguments);
  catch_interrupts();
  Instance instance(arguments.task, arguments.working, base);
  base.stream = instance.stream();
  if (!arguments.json) {
    std::printf("%s, n = %" PRId64 ", on %s\n%-15s %-9s %-22s %11s %18s %10s %10s\n", base.label.c_str(),
                arguments.task.size(), describe_backend(base).c_str(), "evaluation", "method", "reason",
                "evaluations", "true f", "seen |g|", "true |g|");
  }

  std::vector<Json> rows;
  for (const steadyqn::Options& options : variants(arguments, base)) {
    steadyqn::Solver solver(arguments.task.size(), arguments.working, options);
    solver.start(instance.starting_point());
    const steadyqn::Result result = solve(instance, solver);
    const Instance::Truth truth = instance.evaluate_exactly().constrained_by(options, arguments.working);
    rows.push_back(to_json(arguments.task, solver.options(), result)
                       .add("true_f", truth.f)
                       .add("true_gradient_norm", truth.gradient_norm()));
    if (!arguments.json) {
      std::printf("%-15s %-9s %-22s %11" PRId64 " %18.10g %10.2e %10.2e\n", describe_ladder(options).c_str(),
                  name(options.method), name(result.reason), result.evaluations, truth.f,
                  result.gradient_norm, truth.gradient_norm());
      std::fflush(stdout);
    }
    if (interrupted()) break;
  }
  if (arguments.json) std::puts(Json().add("runs", rows).text().c_str());
  return interrupted() ? 1 : 0;
}

}  // namespace runner
