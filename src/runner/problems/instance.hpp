#pragma once

#include <memory>
#include <string>
#include <vector>

#include "src/runner/problems/machine.hpp"
#include "steadyqn/steadyqn.hpp"

namespace runner {

struct ProblemInfo {
  const char* name;
  const char* formula;
  Index min_size;
  Index size_multiple;
  bool has_grid;
  double (*start)(Index i, Index n);
};

/// In the order of Task::problem.
std::vector<ProblemInfo> catalogue();
/// Ignores letter case.
int find_problem(const std::string& name);
/// Throws unless the problem is defined for this size.
void check_task(const Task& task);
/// Of n nodes, with no more rows than columns.
steadyqn::Grid squarest_grid(Index n);
/// Lays a problem that has a grid on that one.
Task with_columns(Task task);

/// A task's objective and its x, on a backend.
class Instance {
 public:
  Instance(const Task& task, steadyqn::Precision working, const steadyqn::Options& options);

  CUstream_st* stream() const { return machine_->stream(); }
  /// Allocated on first use, so that the solver's own check of memory comes first.
  steadyqn::Vector x();
  steadyqn::Vector starting_point();
  void operator()(const steadyqn::Evaluation& evaluation);

  struct Truth {
    double f;
    std::vector<double> gradient;
    std::vector<double> x;

    double gradient_norm() const;
    /// With the L1 term, and the projected gradient. The runner's constraints are the same for all variables.
    Truth constrained_by(const steadyqn::Options& options, steadyqn::Precision working) const;
  };
  /// At x, in FP64 and without noise.
  Truth evaluate_exactly();

 private:
  Sums* sums();

  Task task_;
  steadyqn::Precision working_;
  std::unique_ptr<Machine> machine_;
  std::shared_ptr<void> x_;
  std::shared_ptr<void> sums_;
};

}  // namespace runner
