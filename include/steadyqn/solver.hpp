#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "steadyqn/evaluation.hpp"
#include "steadyqn/options.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn {

/// Exactly what a Solver with these arguments allocates, or needs as Options::workspace. Needs no device.
/// With a communicator and a grid or points, all ranks must call it.
STEADYQN_API std::size_t workspace_bytes(std::int64_t n, Precision working, const Options& options = {});

/// `warm` keeps the curvature pairs and the scaling of the solve before.
enum class Start { cold, warm };

/// The ask/tell interface, for a caller that owns the loop:
///
///     solver.start(x);
///     while (auto e = solver.ask()) solver.tell(objective(e->x<double>(), e->gradient<double>()));
///     Result result = solver.finish();
///
/// Only the constructor allocates. One thread at a time may use a solver, request_stop() apart.
/// With a communicator, all ranks make the same calls, request_stop() and copy_gradient() apart.
class STEADYQN_API Solver {
 public:
  Solver(std::int64_t n, Precision working, const Options& options = {});
  Solver(Solver&& other) noexcept;
  Solver& operator=(Solver&& other) noexcept;
  ~Solver();

  /// Begins a solve from x. The solver writes only accepted points to x, the last time when the solve
  /// ends. Keep x alive and unchanged until the solve's last finish() or save().
  void start(Vector x, Start kind = Start::cold);

  /// The next point to evaluate, or nothing when the solve has ended.
  std::optional<Evaluation> ask();
  /// Answers ask(): the gradient is written, or queued on the stream, and f is given here.
  void tell(double f);
  /// The same with f in Evaluation::value().
  void tell();
  /// Answers ask() when the objective failed. The solve ends with `objective_failed`; other ranks throw.
  void tell_failure();

  /// Ends the solve as `cancelled` at the next chance. Safe from any thread and in a signal handler.
  void request_stop() noexcept;

  /// Ends the solve if it is running, and leaves its best point in x. Works after an error too.
  Result finish();
  /// After the solve's end, copies the gradient at x to `destination`, which has Result::precision.
  void copy_gradient(Vector destination);
  /// After the solve's end, sets product = H·v, where H approximates the inverse Hessian of the objective.
  /// Both have the working precision, and may be the same vector. It calls the preconditioner once.
  void apply_inverse_hessian(Vector v, Vector product);

  /// Writes the whole state, replacing `path` atomically. Not between ask() and tell().
  void save(const std::string& path);
  /// A solver that goes on from a checkpoint, with x in the role that start() gives it.
  /// The limits, tolerances and backend in `options` may differ from those of the saved run.
  static Solver load(const std::string& path, Vector x, const Options& options = {});

  const Options& options() const;

 private:
  class Session;
  explicit Solver(std::unique_ptr<Session> session);
  Session& session() const;

  std::unique_ptr<Session> session_;
};

}  // namespace steadyqn
