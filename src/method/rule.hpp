#pragma once

#include <memory>

#include "src/backend/scalars.hpp"
#include "src/method/archive.hpp"
#include "src/method/progress.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::detail {

struct Verdict {
  enum class Kind { accept, retry, give_up };
  Kind kind;
  double alpha;

  static Verdict accept() { return {Kind::accept, 0}; }
  static Verdict retry(double alpha) { return {Kind::retry, alpha}; }
  static Verdict give_up() { return {Kind::give_up, 0}; }
};

/// What tells the methods apart: the regularization, the line search and the secant equation.
class Rule {
 public:
  Rule() = default;
  Rule(const Rule&) = delete;
  Rule& operator=(const Rule&) = delete;
  virtual ~Rule() = default;

  /// Forgets everything: values of f from before `at` are not comparable with those to come.
  virtual void restart(const Point& at, Precision evaluation) = 0;
  /// Adds `delta` to every value of f that it remembers. Only between iterations.
  virtual void shift(double delta) = 0;
  /// Chooses μ for an iteration from `at`. Its first trial has α = 1.
  virtual double begin_iteration(const Point& at) = 0;
  /// The curvature to assume where there is no pair.
  virtual double fallback_curvature(const Point& at) const = 0;
  virtual Verdict judge(const Point& at, const Trial& trial, double alpha) = 0;
  /// Learns from the trial that ends the iteration. Returns σ for the secant y + σ·r.
  virtual double end_iteration(const Point& at, const Trial& trial) = 0;
  /// Δ of the trial judged last.
  virtual double noise() const = 0;
  /// Formats before 4 have the step radius among the rule's scalars.
  virtual void persist(Archive& archive, double& radius) = 0;
};

/// The rules keep a reference to their arguments.
std::unique_ptr<Rule> make_paper_rule(const Options& options);
std::unique_ptr<Rule> make_adaptive_rule(const Options& options, const ProgressRecord& progress);
std::unique_ptr<Rule> make_wolfe_rule(const Options& options, const ProgressRecord& progress);

}  // namespace steadyqn::detail
