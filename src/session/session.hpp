#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <optional>

#include "src/checkpoint/checkpoint.hpp"
#include "src/method/minimizer.hpp"
#include "src/session/agreement.hpp"
#include "steadyqn/solver.hpp"

namespace steadyqn {

/// Everything around the method: the order of calls, the clocks, stop requests and failures.
class Solver::Session {
 public:
  /// Checks the arguments and allocates nothing large.
  Session(std::int64_t n, Precision working, const Options& options);
  void agree() { detail::agree(agreement_, setup_); }
  void allocate();

  void start(Vector x, Start kind);
  std::optional<Evaluation> ask();
  void tell(std::optional<double> f, bool objective_threw);
  void request_stop() noexcept { channel_.stop = true; }
  Result finish();
  void copy_gradient(Vector destination);
  void apply_inverse_hessian(Vector v, Vector product);
  bool add_pair(Vector s, Vector y);
  std::size_t checkpoint_bytes();
  void save(const detail::Location& location);
  void load(const detail::Location& location, Vector x);

  const Options& options() const { return setup_.options; }

 private:
  using Clock = std::chrono::steady_clock;
  enum class Phase { unstarted, ready, awaiting_answer, ended };

  void require(bool allowed, const char* call, const char* rule) const;
  template <class Work>
  void guard(Work work);
  void require_whole_state(const char* call) const;
  void begin();
  void check_answers(std::optional<double> f);
  detail::SolveVectors vectors() const { return {*workspace_, minimizer_->merit().lagrangian()}; }
  void admit_vectors();
  void raise_preconditioner_failure(const detail::Trial& trial);
  unsigned local_signals() const;
  void end_if_due(unsigned signals);
  void end(Reason reason);
  void report(const Progress& progress);
  double lap();

  detail::Setup setup_;
  detail::State state_;
  detail::Agreement agreement_;
  std::unique_ptr<detail::Workspace> workspace_;
  std::unique_ptr<detail::Minimizer> minimizer_;

  Phase phase_ = Phase::unstarted;
  Reason reason_ = Reason::cancelled;
  bool delivered_ = false;
  bool in_callback_ = false;
  bool may_precondition_ = false;  // a call now can only come from the preconditioner
  void* callers_x_ = nullptr;
  detail::Channel channel_;
  std::exception_ptr callback_failure_;

  detail::Timings timings_;
  Clock::time_point began_;
  Clock::time_point lap_began_;
};

}  // namespace steadyqn
