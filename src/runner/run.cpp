#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cinttypes>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "src/runner/commands.hpp"
#include "src/runner/geometry.hpp"
#include "src/runner/problems/instance.hpp"

namespace runner {
namespace {

using steadyqn::Progress;

/// True once in each period.
class Every {
 public:
  explicit Every(double seconds) : period_(seconds) {}
  bool due() {
    const auto now = std::chrono::steady_clock::now();
    if (now - last_ < period_) return false;
    last_ = now;
    return true;
  }

 private:
  std::chrono::duration<double> period_;
  std::chrono::steady_clock::time_point last_ = std::chrono::steady_clock::now();
};

class Trace {
 public:
  // A resumed run adds to its trace.
  void open(const std::string& path, bool append) {
    path_ = path;
    std::error_code absent;
    append = append && std::filesystem::file_size(path, absent) > 0 && !absent;
    file_.open(path, append ? std::ios::app : std::ios::out);
    if (!append) file_ << "iteration,evaluations,f,gradient_norm,step,alpha,mu,noise,precision\n";
    require_written();
  }

  void add(const Progress& p) {
    if (!file_.is_open()) return;
    file_ << p.iteration << ',' << p.evaluations;
    for (const double value : {p.f, p.gradient_norm, p.step, p.alpha, p.mu, p.noise})
      file_ << ',' << exact_text(value);
    file_ << ',' << name(p.precision) << '\n';
  }

  void require_written() {
    if (path_.empty() || file_.flush()) return;
    throw std::runtime_error("cannot write the trace '" + path_ + "': " + std::strerror(errno));
  }

 private:
  std::string path_;
  std::ofstream file_;
};

class ProgressLine {
 public:
  void show(const Progress& p) {
    if (!on_terminal_ || !refresh_.due()) return;
    std::fprintf(stderr, "\r\033[Kiteration %" PRId64 "  f %.10g  |g| %.3g  %s", p.iteration, p.f,
                 p.gradient_norm, name(p.precision));
  }
  void clear() const {
    if (on_terminal_) std::fputs("\r\033[K", stderr);
  }

 private:
  bool on_terminal_ = isatty(STDERR_FILENO) != 0;
  Every refresh_{0.1};
};

void print(const steadyqn::Options& options, const steadyqn::Result& result) {
  std::printf("%s: %s\n", name(result.reason), std::string(result.message).c_str());
  std::printf("  f              %.12g\n  gradient norm  %.3g\n", result.f, result.gradient_norm);
  if (is_constrained(options)) std::printf("  on a bound     %" PRId64 "\n", result.variables_on_bound);
  std::printf("  iterations     %" PRId64 "\n  evaluations    %" PRId64, result.iterations,
              result.evaluations);
  for (const auto rung : options.evaluation_precisions) {
    if (options.evaluation_precisions.size() > 1)
      std::printf("  %s: %" PRId64, name(rung), result.evaluations_in(rung));
  }
  std::printf("\n  seconds        %.3g in the solver, %.3g in the objective\n  workspace      %.1f MB\n",
              result.solver_seconds, result.objective_seconds,
              static_cast<double>(result.workspace_bytes) / 1e6);
}

void refuse_shared_path(const Arguments& arguments) {
  namespace fs = std::filesystem;
  for (const std::string& other : {arguments.checkpoint, arguments.resume}) {
    if (other.empty() || arguments.trace.empty()) continue;
    if (fs::weakly_canonical(fs::absolute(other)) == fs::weakly_canonical(fs::absolute(arguments.trace))) {
      throw std::invalid_argument("--trace would overwrite the checkpoint '" + other + "'");
    }
  }
}

// The solver reports its start only at the end, so a solve of one evaluation goes first.
Progress progress_at_start(const Arguments& arguments, Instance& instance, steadyqn::Options options) {
  options.max_evaluations = 1;
  steadyqn::Solver solver(arguments.task.size(), arguments.working, options);
  solver.start(instance.starting_point());
  const steadyqn::Result result = solve(instance, solver);
  Progress start{0, result.evaluations, result.f, result.gradient_norm};
  start.precision = result.precision;
  return start;
}

}  // namespace

int run(const Arguments& arguments) {
  steadyqn::Options options = resolve_options(arguments);
  refuse_shared_path(arguments);
  if (!arguments.checkpoint.empty()) steadyqn::check_checkpoint_path(arguments.checkpoint);
  if (arguments.start_row && arguments.trace.empty())
    throw std::invalid_argument("--start-row needs --trace");
  catch_interrupts();

  Instance instance(arguments.task, arguments.working, options);
  std::optional<steadyqn::Solver> solver;
  Trace trace;
  ProgressLine line;
  Every next_save(arguments.checkpoint_seconds);
  options.stream = instance.stream();
  std::optional<Progress> start;
  if (arguments.start_row && arguments.resume.empty())
    start = progress_at_start(arguments, instance, options);
  options.callback = [&](const Progress& progress) {
    trace.add(progress);
    line.show(progress);
    if (!arguments.checkpoint.empty() && next_save.due()) solver->save(arguments.checkpoint);
    return steadyqn::Next::proceed;
  };
  if (arguments.resume.empty()) {
    solver.emplace(arguments.task.size(), arguments.working, options);
    solver->start(instance.starting_point());
  } else {
    solver = steadyqn::Solver::load(arguments.resume, instance.x(), options);
  }
  if (!arguments.trace.empty()) trace.open(arguments.trace, !arguments.resume.empty());
  if (start) trace.add(*start);
  if (!arguments.json) {
    std::printf("%s, n = %" PRId64 "%s, %s, on %s\n", options.label.c_str(), arguments.task.size(),
                describe_geometry(options).c_str(), name(options.method), describe_backend(options).c_str());
    std::fflush(stdout);
  }

  const steadyqn::Result result = solve(instance, *solver);
  line.clear();
  if (arguments.json) {
    std::puts(to_json(arguments.task, solver->options(), result).text().c_str());
  } else {
    print(solver->options(), result);
  }
  if (!arguments.checkpoint.empty()) solver->save(arguments.checkpoint);
  trace.require_written();
  return result.converged() ? 0 : 1;
}

}  // namespace runner
