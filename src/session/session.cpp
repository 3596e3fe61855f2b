#include "src/session/session.hpp"

#include <cmath>
#include <utility>

#include "src/backend/inputs.hpp"
#include "src/constraints/lagrangian.hpp"
#include "src/method/given_pair.hpp"
#include "src/session/messages.hpp"
#include "src/setup/text.hpp"

namespace steadyqn {

using detail::fail;
using detail::OperatorFault;
using detail::Signal;

namespace {

/// Holds a flag up for a scope.
class Raised {
 public:
  explicit Raised(bool& flag) : flag_(flag) { flag_ = true; }
  Raised(const Raised&) = delete;
  Raised& operator=(const Raised&) = delete;
  ~Raised() { flag_ = false; }

 private:
  bool& flag_;
};

bool blames_preconditioner(const detail::Trial& trial) {
  return (trial.signals & Signal::preconditioner_threw) != 0 || trial.direction.fault != OperatorFault::none;
}

}  // namespace

Solver::Session::Session(std::int64_t n, Precision working, const Options& options)
    : setup_(n, working, options), state_(setup_.options), agreement_(options.communicator) {
  setup_.settle_engine();
}

void Solver::Session::allocate() {
  agreement_.run("allocate its workspace", [&] {
    workspace_ = std::make_unique<detail::Workspace>(setup_);
    minimizer_ = std::make_unique<detail::Minimizer>(setup_, *workspace_, state_);
  });
}

void Solver::Session::admit_vectors() {
  double largest = 0;
  agreement_.run("check its bounds, weights and diagonal",
                 [&] { largest = detail::admit_vectors(workspace_->arena); });
  if (detail::Lagrangian* rows = minimizer_->merit().lagrangian())
    agreement_.run("check its constraints", [&] { rows->admit(); });
  workspace_->initial->admit(agreement_.max(largest));
}

void Solver::Session::require(bool allowed, const char* call, const char* rule) const {
  if (may_precondition_) fail(ErrorCode::out_of_order, call, " cannot be called from the preconditioner");
  if (in_callback_) fail(ErrorCode::out_of_order, call, " cannot be called from the callback");
  if (phase_ == Phase::unstarted && !allowed) fail(ErrorCode::out_of_order, call, " needs start() first");
  if (!allowed) fail(ErrorCode::out_of_order, call, " ", rule);
  workspace_->arena.backend().require_ready();
}

// Work on the backend. If it fails, the solve ends and the best point is saved from the wreck.
template <class Work>
void Solver::Session::guard(Work work) {
  try {
    work();
  } catch (...) {
    state_.ring = {};
    try {
      end(Reason::backend_failed);
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): finish() tries again, and reports
    }
    throw;
  }
}

void Solver::Session::begin() {
  phase_ = Phase::ready;
  reason_ = Reason::cancelled;
  delivered_ = false;
  channel_.stop = false;
  callback_failure_ = nullptr;
  workspace_->initial->failure = nullptr;
  began_ = Clock::now();
}

void Solver::Session::start(Vector x, Start kind) {
  require(phase_ == Phase::unstarted || phase_ == Phase::ended, "start()",
          "cannot interrupt a solve; call finish() first");
  agreement_.run("start", [&] { workspace_->arena.check_vector(x, setup_.working, "x"); });
  agreement_.require_same(static_cast<std::uint32_t>(kind), ErrorCode::invalid_argument,
                          "all ranks must start warm, or all cold");
  admit_vectors();
  begin();
  timings_ = {};
  callers_x_ = x.data;
  guard([&] { minimizer_->start(x.data, kind == Start::warm); });
}

double Solver::Session::lap() {
  const auto before = std::exchange(lap_began_, Clock::now());
  return std::chrono::duration<double>(lap_began_ - before).count();
}

std::optional<Evaluation> Solver::Session::ask() {
  require(phase_ == Phase::ready || phase_ == Phase::ended, "ask()",
          "was called twice; answer the first with tell()");
  if (phase_ == Phase::ended) return std::nullopt;
  lap();
  guard([&] {
    // The ranks of a sharded solve hear of a request with the next probe, and not before.
    end_if_due(setup_.ranks == 1 && channel_.stop ? unsigned{Signal::stop_requested} : 0);
    if (phase_ == Phase::ended) return;
    {
      const Raised flag(may_precondition_);
      minimizer_->place();
    }
    if (setup_.ranks == 1 && workspace_->initial->failure) return end(Reason::preconditioner_failed);
    workspace_->arena.backend().objective_begins();
    phase_ = Phase::awaiting_answer;
  });
  timings_.solver += lap();
  if (reason_ == Reason::preconditioner_failed) raise_preconditioner_failure({});
  if (phase_ == Phase::ended) return std::nullopt;
  detail::Request request =
      workspace_->iterates.request(minimizer_->precision(), state_.total_evaluations(), channel_);
  minimizer_->merit().serve(request);
  return Evaluation(request);
}

// An objective that leaves a constraint out would solve another problem. Where f is not finite, it may.
void Solver::Session::check_answers(std::optional<double> f) {
  const detail::Lagrangian* rows = minimizer_->merit().lagrangian();
  try {
    if (rows != nullptr && std::isfinite(f.value_or(0))) rows->require_answers();
  } catch (const Error&) {
    callback_failure_ = std::current_exception();
  }
}

unsigned Solver::Session::local_signals() const {
  unsigned signals = 0;
  if (channel_.stop) signals |= Signal::stop_requested;
  if (callback_failure_) signals |= Signal::objective_threw;
  if (workspace_->initial->failure) signals |= Signal::preconditioner_threw;
  if (std::chrono::duration<double>(Clock::now() - began_).count() >= options().max_seconds) {
    signals |= Signal::out_of_time;
  }
  return signals;
}

void Solver::Session::tell(std::optional<double> f, bool objective_threw) {
  require(phase_ == Phase::awaiting_answer, "tell()", "must answer an ask()");
  const double waited = lap();
  if (!objective_threw) check_answers(f);
  unsigned signals = local_signals() | (objective_threw ? unsigned{Signal::objective_threw} : 0);
  std::optional<Progress> progress;
  detail::Trial trial;
  guard([&] {
    auto& backend = workspace_->arena.backend();
    backend.objective_ends();
    trial = minimizer_->measure({f, signals});
    const double objective = backend.objective_seconds().value_or(waited);
    timings_.objective += objective;
    timings_.solver += waited - objective;
    signals = trial.signals;
    if (blames_preconditioner(trial)) return end(Reason::preconditioner_failed);
    if ((signals & Signal::objective_threw) == 0) progress = minimizer_->advance(trial);
    phase_ = Phase::ready;
  });
  timings_.solver += lap();
  if (blames_preconditioner(trial)) raise_preconditioner_failure(trial);

  if (progress && options().callback) report(*progress);
  if (setup_.ranks == 1) signals |= local_signals();
  guard([&] { end_if_due(signals); });
  if (phase_ != Phase::ended) return;
  if (callback_failure_) std::rethrow_exception(std::exchange(callback_failure_, nullptr));
  if (reason_ == Reason::objective_failed && !objective_threw) {
    fail(ErrorCode::communication, "the objective or the callback failed on another rank");
  }
}

void Solver::Session::raise_preconditioner_failure(const detail::Trial& trial) {
  if (auto& thrown = workspace_->initial->failure) std::rethrow_exception(std::exchange(thrown, nullptr));
  if ((trial.signals & Signal::preconditioner_threw) != 0) {
    fail(ErrorCode::communication, "the preconditioner failed on another rank");
  }
  fail(ErrorCode::invalid_argument,
       trial.direction.fault == OperatorFault::nonfinite
           ? "the preconditioner's result is not finite; it must write every entry of r = M q"
           : "the preconditioner is not positive definite: q'Mq is not above 0");
}

void Solver::Session::report(const Progress& progress) {
  const Raised flag(in_callback_);
  try {
    if (options().callback(progress) == Next::stop) channel_.stop = true;
  } catch (...) {
    callback_failure_ = std::current_exception();
  }
}

void Solver::Session::end_if_due(unsigned signals) {
  const std::optional<Reason> reason = minimizer_->reason_to_stop();
  if ((signals & Signal::objective_threw) != 0) {
    end(Reason::objective_failed);
  } else if (reason) {
    end(*reason);
  } else if (signals != 0) {
    end((signals & Signal::stop_requested) != 0 ? Reason::cancelled : Reason::time_limit);
  }
}

void Solver::Session::end(Reason reason) {
  phase_ = Phase::ended;
  reason_ = reason;
  minimizer_->deliver();
  delivered_ = true;
}

Result Solver::Session::finish() {
  require(phase_ != Phase::unstarted, "finish()", "");
  if (!delivered_)
    end(phase_ == Phase::ended ? reason_ : minimizer_->reason_to_stop().value_or(Reason::cancelled));
  Result result = detail::describe(reason_, setup_, state_);
  result.solver_seconds = timings_.solver;
  result.objective_seconds = timings_.objective;
  result.workspace_bytes = workspace_->arena.layout().bytes();
  return result;
}

void Solver::Session::copy_gradient(Vector destination) {
  require(phase_ == Phase::ended, "copy_gradient()", "needs a solve that has ended");
  require(state_.has_point, "copy_gradient()", "needs a solve that evaluated something");
  workspace_->arena.check_vector(destination, minimizer_->point_precision(), "the gradient's destination");
  workspace_->arena.backend().copy_and_wait(destination.data, minimizer_->best_gradient(),
                                            workspace_->arena.vector_bytes(destination.precision));
}

void Solver::Session::apply_inverse_hessian(Vector v, Vector product) {
  require(phase_ == Phase::ended, "apply_inverse_hessian()", "needs a solve that has ended");
  agreement_.run("check its vectors", [&] {
    workspace_->arena.check_vector(v, setup_.working, "the vector to multiply");
    workspace_->arena.check_vector(product, setup_.working, "the product");
  });
  detail::Model model = minimizer_->model();
  model.mu = 0;
  const Raised flag(may_precondition_);
  const detail::Trial outcome = workspace_->directions.apply_model(v.data, product.data, state_.ring, model);
  if (blames_preconditioner(outcome)) raise_preconditioner_failure(outcome);
}

bool Solver::Session::add_pair(Vector s, Vector y) {
  require(phase_ == Phase::unstarted || phase_ == Phase::ended, "add_pair()",
          "cannot interrupt a solve; call finish() first");
  agreement_.run("check its pair", [&] {
    workspace_->arena.check_vector(s, setup_.working, "s");
    workspace_->arena.check_vector(y, setup_.working, "y");
  });
  admit_vectors();
  phase_ = Phase::unstarted;
  return detail::store_given_pair(*workspace_, state_, s.data, y.data);
}

void Solver::Session::require_whole_state(const char* call) const {
  if (in_callback_) return;
  require(phase_ == Phase::ready || phase_ == Phase::ended, call, "cannot come between ask() and tell()");
  require(reason_ != Reason::backend_failed, call, "cannot follow a failure of the backend");
}

std::size_t Solver::Session::checkpoint_bytes() {
  require_whole_state("checkpoint_bytes()");
  return detail::checkpoint_bytes(setup_, state_);
}

void Solver::Session::save(const detail::Location& location) {
  require_whole_state("save()");
  detail::CheckpointWriter writer(location);
  agreement_.run("open its checkpoint", [&] { writer.open(checkpoint_bytes()); });
  workspace_->directions.settle(state_.ring);
  // No rank replaces its file until all have written theirs.
  agreement_.run("write its checkpoint",
                 [&] { writer.write(setup_, state_, timings_, vectors(), callers_x_); });
  agreement_.run("replace its checkpoint", [&] { writer.commit(); });
}

void Solver::Session::load(const detail::Location& location, Vector x) {
  detail::CheckpointReader reader(location, setup_, state_);
  try {
    reader.open();
  } catch (const Error& error) {
    // Another rank's file may say why this one is missing: the save had fewer ranks.
    const auto cause = agreement_.report(detail::concatenate("to open its checkpoint: ", error.what()), true);
    fail(error.code(), error.what(), cause ? "; " + *cause : "");
  }
  agreement_.run("read its checkpoint", [&] { timings_ = reader.verify(); });
  agreement_.require_same(reader.fingerprint(), ErrorCode::checkpoint,
                          "the ranks' checkpoints are from different saves");
  allocate();
  agreement_.run("check its x", [&] { workspace_->arena.check_vector(x, setup_.working, "x"); });
  admit_vectors();
  workspace_->initial->reset();
  agreement_.run("compare its checkpoint's bounds", [&] { reader.require_same_constraints(vectors()); });
  agreement_.run("load its checkpoint", [&] { reader.read_vectors(vectors(), x.data); });
  callers_x_ = x.data;
  minimizer_->resume(x.data);
  begin();
}

}  // namespace steadyqn
