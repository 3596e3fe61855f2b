#pragma once

#include "src/backend/measure.hpp"
#include "steadyqn/evaluation.hpp"

namespace steadyqn::detail {

/// The current point and the trial, with their gradients. Their buffers swap roles.
class Iterates {
 public:
  struct Buffers {
    std::byte* x;
    std::byte* trial;
    std::byte* gradient;
    std::byte* trial_gradient;
    std::byte* best_gradient;  // while the best point is not the current one; its x is in the caller's vector
  };

  Iterates(Arena& arena, Ranks& ranks);

  /// Prepares to evaluate x itself, clipped to its box: at the start, or in a new precision.
  void place_anchor(Precision evaluation);
  Trial measure_anchor(Precision evaluation, const Answer& answer);
  void accept_anchor();

  /// What forms the trial x + α·d, for a padded vector d in the working precision.
  kernels::Combine along(Precision evaluation, const void* d, double alpha) const;
  /// Prepares to evaluate that trial.
  void place(const kernels::Combine& combine);
  /// The same for a trial that is in its buffer already.
  void place_formed(Precision evaluation);
  /// Prepares to evaluate the caller's vector as a trial, clipped to the box.
  void place_copy(Precision evaluation, const void* x);
  Trial measure_trial(Precision evaluation, const Point& at, double expected_step, const Answer& answer);
  /// Makes the trial the current point. Unless `best_x` is null, the point before stays the best, with its x
  /// there.
  void accept_trial(void* best_x = nullptr);

  /// Takes the caller's pair as a step from x = 0 and g = 0 to x = s and g = y, which no bound holds.
  Trial accept_given_step(const void* s, const void* y);
  /// ‖x‖₂ on all ranks. It waits for the backend.
  double norm_of_x();

  /// The step that was accepted last. It is readable until the next trial.
  kernels::Step last_step(Precision evaluation) const;
  /// A step of no length, which shows a gradient at x.
  kernels::Step at_rest(Precision evaluation, const void* gradient) const;
  /// For the point placed last.
  Request request(Precision evaluation, std::int64_t index, Channel& channel) const;
  /// That point as the objective sees it, or null in the working precision.
  void* rounded_x(Precision evaluation) const;
  const Buffers& buffers() const { return buffers_; }

 private:
  Arena& arena_;
  Ranks& ranks_;
  Buffers buffers_;
  const void* placed_ = nullptr;
  const std::byte* gradient_before_ = nullptr;
  bool last_step_was_given_ = false;
};

}  // namespace steadyqn::detail
