#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "steadyqn/communicator.hpp"
#include "steadyqn/constraint.hpp"
#include "steadyqn/geometry.hpp"
#include "steadyqn/preconditioning.hpp"
#include "steadyqn/vector.hpp"

namespace steadyqn {

enum class Method { adaptive, paper, paper_ms, lbfgs, lbfgs_ms };
enum class Backend { cpu, cuda };
/// The CUDA backend's kernels. `automatic` is cuBLAS if that is installed and the history has the working
/// precision.
enum class Engine { automatic, cublas, fused };
/// The initial matrix of the quasi-Newton recursion: γI, or γD with a diagonal D learnt from the pairs.
enum class Scaling { scalar, diagonal };

/// The state after an iteration.
struct Progress {
  std::int64_t iteration = 0;
  std::int64_t evaluations = 0;
  double f = 0;
  double gradient_norm = 0;  ///< ‖g‖∞, of the projected gradient if there are bounds or an L1 term
  double step = 0;           ///< ‖x₊ − x‖₂
  double alpha = 0;          ///< The accepted multiple of the direction.
  double mu = 0;             ///< The regularization that the step used.
  double noise = 0;          ///< Δ: the rise in f that the step was allowed.
  Precision precision = Precision::fp64;  ///< Of the evaluation.
  const void* x = nullptr;  ///< The new iterate: working precision, backend's memory, until the next tell().
  double constraint_violation = 0;  ///< The furthest that a row of c is outside its limits.
  bool is_best =
      true;  ///< The solver keeps this iterate to fall back on, in place of the one it kept before.
};

enum class Next { proceed, stop };

/// The paper's constants, at the paper's values.
struct Constants {
  double armijo = 1e-4;           ///< c
  double min_shrink = 1.0 / 16;   ///< β_min: a backtrack multiplies α by at least this.
  double max_shrink = 15.0 / 16;  ///< β_max
  double theta_min = 1e-2;        ///< μ = clip(gradient_weight·‖g‖, θ_min·G, θ_max·G)
  double theta_max = 1;
  double gradient_weight = 0.1;
  double varsigma = 1e-10;       ///< ς, the first term of G²
  double restart_decrease = 1;   ///< G restarts when f beats its target by more than this.
  double min_curvature = 1e-30;  ///< λ, as a multiple of the first curvature seen
  double max_curvature = 1e30;   ///< Λ, likewise
};

/// Supplies the workspace, in the backend's memory. `allocate` returns null or throws if it cannot.
struct Allocator {
  std::function<void*(std::size_t bytes)> allocate;
  std::function<void(void* pointer, std::size_t bytes)> deallocate;
};

/// One number for all variables, or a vector with one for each. A vector has the working precision and is
/// in the backend's memory. The solver copies it at each start() and load(), and needs it only then.
struct PerVariable {
  double value = 0;
  std::optional<Vector> vector;

  PerVariable(double for_all) : value(for_all) {}
  PerVariable(Vector for_each) : vector(for_each) {}
  template <class T>
  PerVariable(const T* for_each, std::int64_t n) : PerVariable(Vector(const_cast<T*>(for_each), n)) {}
  /// std::vector, thrust::device_vector and the like. A temporary would be gone too soon.
  template <class Container, class = decltype(std::declval<Container&>().data())>
  PerVariable(Container& for_each)
      : PerVariable(detail::raw_data(for_each), static_cast<std::int64_t>(for_each.size())) {}
};

struct Options {
  Method method = Method::adaptive;
  int memory = 10;  ///< Curvature pairs kept, 1 to 128.

  /// Converged means ‖g‖∞ ≤ max(gradient_tolerance, relative_gradient_tolerance·‖g₀‖∞).
  /// A relative one that is given alone decides alone, unless it proves out of reach.
  double gradient_tolerance = 1e-5;
  double relative_gradient_tolerance = 0;
  std::int64_t max_iterations = 15000;
  std::int64_t max_evaluations = std::numeric_limits<std::int64_t>::max();
  double max_seconds = std::numeric_limits<double>::infinity();
  /// Iterations without progress before `noise_floor`, at the least. The floor of rounding ends a solve
  /// sooner.
  std::int64_t patience = 500;

  std::optional<double> relative_noise;  ///< ε_f. The default depends on the method.
  double absolute_noise = 0;             ///< A known bound on the error of f.
  double first_step = 1;                 ///< The first trial's length: ‖·‖∞ for `adaptive`, ‖·‖₂ otherwise.
  Constants constants;

  /// What the objective reads and writes. Empty means the working precision.
  /// Several, narrowest first, form a ladder that the run climbs.
  std::vector<Precision> evaluation_precisions;
  std::optional<Precision> history_precision;  ///< The working precision by default.

  /// Called after each iteration. It may call the solver's save() and request_stop().
  std::function<Next(const Progress&)> callback;

  /// Names the problem, in up to 127 bytes. A checkpoint loads only under the label that it was saved with.
  std::string label;

  Backend backend = Backend::cpu;
  int threads = 0;  ///< CPU backend. 0 is OpenMP's default.
  Engine engine = Engine::automatic;
  int device = -1;                ///< -1 is the device that is current at construction.
  CUstream_st* stream = nullptr;  ///< A cudaStream_t. All of the solver's work goes to it.

  void* workspace = nullptr;  ///< The caller's memory, which the solver uses for its lifetime.
  std::size_t workspace_size = 0;
  Allocator allocator;
  Communicator* communicator = nullptr;  ///< Set when x is sharded. It must outlive the solver.

  /// Unset is `diagonal` for `adaptive`, and `scalar` for the other methods. A preconditioner, grid or mesh
  /// takes its place.
  std::optional<Scaling> scaling;
  /// Writes r = M·q, for a symmetric positive definite M that is near a multiple of the inverse Hessian.
  /// It is called at most once an iteration, and must not call the solver.
  std::function<void(const Preconditioning&)> preconditioner;
  /// The entries of a diagonal M, instead.
  std::optional<PerVariable> diagonal_preconditioner;

  PerVariable lower = -std::numeric_limits<double>::infinity();
  PerVariable upper = std::numeric_limits<double>::infinity();
  PerVariable l1 = 0.0;                                       ///< Adds Σ l1ᵢ·|xᵢ| to f.
  double max_step = std::numeric_limits<double>::infinity();  ///< On ‖x₊ − x‖∞, for every trial.

  /// Stops when an iteration changes f by at most this times max(|f|, |f₊|, 1). 0 is off.
  double f_tolerance = 0;
  int max_trials = 100;  ///< In one line search. 100 lets α/4 cross FP32's whole range.

  /// Where the variables lie. With either, evaluations hardly grow with the size of a field.
  std::vector<Grid> grids;
  std::optional<Points> points;

  /// The release of the caller's headers, which says what functions its communicator has. Leave it alone.
  int release = 130;

  /// Makes gradient_tolerance count beside a relative one even at its default value. Setting it by name does
  /// so.
  bool gradient_tolerance_is_given = false;
  std::optional<Cells> cells;  ///< A mesh, with or without its `points`.
  std::vector<Constraint> constraints;
  ConstraintMethod constraint_method = ConstraintMethod::sqp;
  /// A learnt scaling would leave a constraint that the objective keeps by projecting g. False skips the
  /// checks for one.
  bool check_projection = true;
};

}  // namespace steadyqn
