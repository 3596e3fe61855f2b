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

/// Throws now unless Solver::save() could write `path`, and leaves any file there as it is.
/// With a communicator, all ranks must call it, each with its own path.
STEADYQN_API void check_checkpoint_path(const std::string& path, Communicator* communicator = nullptr);

/// All ranks call it, with what has failed there or with null. If any has failed, it throws on all, with that
/// rank and its text. A rank that has failed may also call it where the others construct, load, start or save
/// a solver: they throw from that call.
STEADYQN_API void agree_on_failure(Communicator& communicator, const char* failure = nullptr);

/// `warm` keeps the curvature pairs and the scaling, of the solve before or from Solver::add_pair().
enum class Start { cold, warm };

/// The ask/tell interface, for a caller that owns the loop:
///
///     solver.start(x);
///     while (auto e = solver.ask()) solver.tell(objective(e->x<double>(), e->gradient<double>()));
///     Result result = solver.finish();
///
/// Only the constructor allocates. One thread at a time may use a solver, request_stop() apart.
/// With a communicator, all ranks make the same calls, but for request_stop(), copy_gradient() and
/// checkpoint_bytes().
class STEADYQN_API Solver {
 public:
  Solver(std::int64_t n, Precision working, const Options& options = {});
  Solver(Solver&& other) noexcept;
  Solver& operator=(Solver&& other) noexcept;
  ~Solver();

  /// Begins a solve from x. The solver writes only accepted points to x, the last time when the solve
  /// ends. Keep x alive and unchanged until the solve's last finish() or save().
  void start(Vector x, Start kind = Start::cold);

  /// Gives the next warm start a curvature pair: a step s and the change y of the gradient over it, in the
  /// working precision. Give the oldest first, before start() or after finish(). Returns false, keeping
  /// nothing, unless sᵀy is safely above 0. The solve before can then no longer be saved or read.
  bool add_pair(Vector s, Vector y);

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

  /// The size of a checkpoint of the present state, on this rank.
  std::size_t checkpoint_bytes() const;
  /// As save(), with the file's bytes in host memory. `bytes` must be at least checkpoint_bytes().
  void save_to_memory(void* buffer, std::size_t bytes);
  /// As load(), from exactly the bytes of a checkpoint in host memory. They are not needed afterwards.
  static Solver load_from_memory(const void* checkpoint, std::size_t bytes, Vector x,
                                 const Options& options = {});

  const Options& options() const;

 private:
  class Session;
  explicit Solver(std::unique_ptr<Session> session);
  Session& session() const;

  std::unique_ptr<Session> session_;
};

}  // namespace steadyqn
