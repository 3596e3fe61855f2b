// H₀, the matrix that the pairs update. Each kind has a file of its own, and the iteration knows only this.
#pragma once

#include <exception>
#include <memory>

#include "src/backend/arena.hpp"
#include "src/backend/ranks.hpp"
#include "src/backend/scalars.hpp"

namespace steadyqn::detail {

/// The pair that is about to be stored as the ring's newest. Its norms are those of s̃ and ỹ.
struct NewPair {
  Ring ring;
  double step_norm;
  double change_norm;
  bool teaches;  // false if H₀ would learn the spacing of x from it
  bool relearns;
};

/// Counts of variables, on all ranks.
struct FixedVariables {
  double doubtful = 0;  // g is 0 there, which a gradient at a moved point must confirm
  double newly_found = 0;
};

/// By itself it is the identity. With other ranks, all make the same calls.
class InitialMatrix {
 public:
  explicit InitialMatrix(Arena& arena) : arena_(arena) {}
  InitialMatrix(const InitialMatrix&) = delete;
  InitialMatrix& operator=(const InitialMatrix&) = delete;
  virtual ~InitialMatrix() = default;

  /// Takes what the caller gives, at each start and load. `given_max` is a given diagonal's largest entry.
  virtual void admit(double /*given_max*/) {}
  /// Drops all that it has learnt.
  virtual void reset() {}
  /// Drops what it has learnt from the pairs.
  virtual void forget() { reset(); }

  /// Returns the diagonal that Project updates and measures the pair with. It may put the rest off.
  virtual kernels::Diagonal learn(const NewPair& /*pair*/) { return {}; }
  /// Does what learn() has put off, where no apply() follows.
  virtual void settle() {}
  /// Runs `precondition`, leaving r and its dots, and tells `loop` how to find γ. `spare` is a free vector.
  virtual void apply(kernels::Precondition& precondition, kernels::SecondLoop& loop, const Model& model,
                     void* spare);
  /// r = (H₀/γ)·q for padded vectors of the working precision, after apply(). It learns nothing, and may
  /// overwrite q. The levels compute in FP32, so q must be of a size near 1. A diagonal is the caller's to
  /// apply.
  virtual void multiply(const void* q, void* r);

  /// Looks for variables that must not move, from the gradient at x and, unless it is null, at a moved point.
  virtual FixedVariables survey(Precision /*evaluation*/, const void* /*gradient*/,
                                const void* /*moved_gradient*/) {
    return {};
  }
  /// Runs `nudge` on all variables, with ramps along the axes that H₀ knows of.
  virtual void nudge(kernels::Nudge nudge);

  /// What the user's code threw, if it did. The caller clears it.
  std::exception_ptr failure;

 protected:
  Arena& arena_;
};

struct InitialKind {
  const char* description;
  /// The memory that it needs, and what of that a checkpoint keeps.
  InitialMemory (*memory)(const Setup& setup);
  std::unique_ptr<InitialMatrix> (*make)(Arena& arena, Ranks& ranks);
};

extern const InitialKind identity_kind, learnt_diagonal_kind, given_diagonal_kind, given_operator_kind,
    levels_kind;

const InitialKind& kind_of(Initial initial);

}  // namespace steadyqn::detail
