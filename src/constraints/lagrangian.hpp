#pragma once

#include "src/constraints/few_rows.hpp"
#include "src/constraints/many_rows.hpp"
#include "src/constraints/row_report.hpp"

namespace steadyqn::detail {

/// Turns the objective's g, c and J into g + Jᵀw, which is the only gradient that the iteration sees. It
/// keeps what the objective wrote at the current point, so that it can do so again for another w.
class Lagrangian {
 public:
  explicit Lagrangian(Workspace& workspace);

  FewRows& few() { return few_; }
  const RowLayout& layout() const { return memory_.layout; }

  /// Checks the caller's arrays, at each start and load.
  void admit();
  /// λ = 0, with no penalties.
  void reset();

  /// Precedes each evaluation.
  void prepare(const Weighing& weighing);
  /// Sends the objective's writes to this part's arrays.
  void serve(Request& request);
  /// Throws if the objective has left a constraint out.
  void require_answers() const;
  /// Queues the trial's gradient and the report. `point` is x or the trial.
  void weigh_evaluation(const void* point, bool is_sqp_trial);
  /// The same from what is kept of the current point.
  void weigh_current();
  /// After the probe that follows either.
  RowReport report() const;
  /// The evaluated point has become the current one.
  void accept();

  /// Forms the trial of SQP. A new direction has a new λ, which changes the current
  /// gradient.
  Placement place_trial(const Ring& ring, double mu, double alpha, bool is_new, double elasticity);
  /// Takes that change back, unless the step was accepted. No other rank takes part.
  void rewind();
  /// Replaces the λ of SQP with that of steepest descent. `length` is a short step.
  void estimate_multipliers(double length);
  /// Writes the caller's multipliers.
  void deliver();

  void scale_norms(std::size_t constraint, double factor);
  /// Gives a penalty to the many rows, and to as many of the dense ones as is said.
  enum class Penalized { no_dense_rows, nonlinear_rows, all_rows };
  void start_penalties(double stiffness, double length, double extent, Penalized which);
  void update_multipliers(const PenaltyChange& change);

  /// What a checkpoint keeps, in bytes from Layout::rows.
  struct Span {
    std::size_t offset;
    std::size_t bytes;
  };
  static std::vector<Span> saved(const Setup& setup, Precision evaluation, const Lagrangian* placed);
  /// The copies of the caller's dense matrices.
  std::vector<Span> matrices() const;

 private:
  void* find(Channel::Part part, std::size_t k);
  void assess_many(std::size_t k, Side side, bool reads_objective);
  void assess_few(Side side);
  void assess_current();
  kernels::Mix sum_of_gradients(Side side, void* out) const;
  kernels::Gathered share_sums(kernels::RowPass pass, Side side, const kernels::Block& point);
  void queue_report(const kernels::Gathered& messages);

  Workspace& workspace_;
  RowMemory memory_;
  FewRows few_;
  ManyRows many_;
  Weighing weighing_;
  std::vector<unsigned> answered_;  // for each constraint, a bit for each Channel::Part
};

}  // namespace steadyqn::detail
