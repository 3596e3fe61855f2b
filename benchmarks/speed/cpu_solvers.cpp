#include "benchmarks/speed/cpu_solvers.hpp"

#include <cblas.h>
#include <ceres/gradient_problem.h>
#include <ceres/gradient_problem_solver.h>
#include <lbfgs.h>

#include <memory>

#include "benchmarks/speed/two_loop.hpp"
#include "src/runner/problems/instance.hpp"
#include "steadyqn/steadyqn.hpp"

namespace bench {
namespace {

constexpr int unlimited = 1000000;

std::size_t run_steadyqn(const std::string& name, std::vector<double>& x, const Trial& trial) {
  steadyqn::Options options;
  std::vector<double> lower, upper;
  if (name == "bounded") {
    for (std::size_t i = 0; i < x.size(); ++i) {
      lower.push_back(i % 4 == 0 ? 0.5 : -1);
      upper.push_back(lower.back() + 3);
    }
    options.lower = lower;
    options.upper = upper;
  } else if (name == "grid") {
    options.grids = {runner::squarest_grid(static_cast<runner::Index>(x.size()))};
  } else {
    options.history_precision = steadyqn::parse_precision(name);
  }
  options.threads = trial.threads;
  options.gradient_tolerance = 0;
  options.max_iterations = unlimited;
  options.callback = [&](const auto&) {
    return trial.proceed() ? steadyqn::Next::proceed : steadyqn::Next::stop;
  };
  return steadyqn::minimize(trial.objective, x, options).workspace_bytes;
}

void run_liblbfgs(std::vector<double>& x, Trial trial) {
  lbfgs_parameter_t parameters;
  lbfgs_parameter_init(&parameters);
  parameters.m = memory;
  parameters.epsilon = 0;
  const auto evaluate = [](void* self, const double* point, double* g, int, double) {
    return static_cast<Trial*>(self)->objective(point, g);
  };
  const auto progress = [](void* self, const double*, const double*, double, double, double, double, int, int,
                           int) { return static_cast<Trial*>(self)->proceed() ? 0 : 1; };
  lbfgs(static_cast<int>(x.size()), x.data(), nullptr, evaluate, progress, &trial, &parameters);
}

class CeresAdapter final : public ceres::FirstOrderFunction, public ceres::IterationCallback {
 public:
  CeresAdapter(const Trial& trial, int n) : trial_(trial), n_(n) {}
  int NumParameters() const override { return n_; }
  bool Evaluate(const double* x, double* f, double* g) const override {
    *f = trial_.objective(x, g);  // its Wolfe search always wants g
    return true;
  }
  ceres::CallbackReturnType operator()(const ceres::IterationSummary& summary) override {
    return summary.iteration == 0 || trial_.proceed() ? ceres::SOLVER_CONTINUE
                                                      : ceres::SOLVER_TERMINATE_SUCCESSFULLY;
  }

 private:
  const Trial& trial_;
  int n_;
};

void run_ceres(std::vector<double>& x, const Trial& trial) {
  auto* adapter = new CeresAdapter(trial, static_cast<int>(x.size()));
  const ceres::GradientProblem problem(adapter);  // owns it
  ceres::GradientProblemSolver::Options options;
  options.max_lbfgs_rank = memory;
  options.use_approximate_eigenvalue_bfgs_scaling = true;
  options.function_tolerance = options.gradient_tolerance = options.parameter_tolerance = 0;
  options.min_line_search_step_size = 1e-20;
  options.max_num_iterations = unlimited;
  options.logging_type = ceres::SILENT;
  options.callbacks = {adapter};
  ceres::GradientProblemSolver::Summary summary;
  ceres::Solve(options, problem, x.data(), &summary);
}

struct OpenBlas {
  int n;
  double dot(const double* x, const double* y) const { return cblas_ddot(n, x, 1, y, 1); }
  void axpy(double a, const double* x, double* y) const { cblas_daxpy(n, a, x, 1, y, 1); }
  void scale(double a, double* x) const { cblas_dscal(n, a, x, 1); }
  void copy(const double* from, double* to) const { cblas_dcopy(n, from, 1, to, 1); }
};

void run_openblas(std::vector<double>& x, const Trial& trial) {
  openblas_set_num_threads(trial.threads);
  std::vector<std::vector<double>> storage(two_loop_vectors - 1);
  std::vector<double*> vectors{x.data()};
  for (auto& each : storage) each.resize(x.size()), vectors.push_back(each.data());
  two_loop(OpenBlas{static_cast<int>(x.size())}, vectors, trial.objective, trial.proceed);
}

}  // namespace

std::size_t run_solver(const std::string& name, std::vector<double>& x, const Trial& trial) {
  if (name == "liblbfgs") {
    run_liblbfgs(x, trial);
  } else if (name == "ceres") {
    run_ceres(x, trial);
  } else if (name == "openblas") {
    run_openblas(x, trial);
  } else {
    return run_steadyqn(name, x, trial);
  }
  return 0;
}

}  // namespace bench
