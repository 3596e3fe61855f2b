#pragma once

#include <cmath>

#include "src/method/archive.hpp"

namespace steadyqn::detail {

/// Learns ν, the noise in differences of f, from the trapezoid rule's error e = |f₊ − f − (g + g₊)ᵀs/2|.
/// If f is convex along s, or concave, then e ≤ ‖s‖‖y‖/2, kinks included. Noise has no such bound.
///
/// Two rules raise ν, and one withdraws it. All compare like with like, so none depends on the scale of f.
class NoiseEstimate {
 public:
  double level() const { return level_; }

  void begin_search() { search_ = {}; }
  void observe_trial(const Point& at, const Trial& trial, bool rejected, double size_of_f);
  /// Returns true if it withdraws the estimate.
  bool observe_accepted(const Point& at, const Trial& trial);

  void persist(Archive& archive);

 private:
  void raise(double error);

  struct Search {
    double rise = 0;     // of the last rejected trial that moved
    double suspect = 0;  // e of the last trial, if it was rejected and unexplained
    double last_f = HUGE_VAL;
  };
  struct Calm {
    int steps = 0;
    double error = 0;
  };

  double level_ = 0;
  Search search_;
  Calm calm_;
};

}  // namespace steadyqn::detail
