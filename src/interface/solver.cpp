#include "steadyqn/solver.hpp"

#include <utility>

#include "src/session/session.hpp"
#include "src/setup/text.hpp"

namespace steadyqn {
namespace {

// An argument that only one rank gets wrong must not leave the others waiting.
template <class Session>
std::unique_ptr<Session> open_session(std::int64_t n, Precision working, const Options& options) {
  std::unique_ptr<Session> session;
  detail::Agreement(options.communicator).run("check its arguments", [&] {
    session = std::make_unique<Session>(n, working, options);
  });
  session->agree();
  return session;
}

}  // namespace

std::size_t workspace_bytes(std::int64_t n, Precision working, const Options& options) {
  // Only the levels depend on other ranks.
  detail::Agreement agreement(detail::has_geometry(options) ? options.communicator : nullptr);
  std::optional<detail::Setup> setup;
  agreement.run("check its arguments", [&] { setup.emplace(n, working, options); });
  agree(agreement, *setup);
  return detail::Layout(*setup).bytes();
}

void check_checkpoint_path(const std::string& path, Communicator* communicator) {
  // Each rank holds its file until all have theirs, so two that share a path are found.
  detail::CheckpointWriter writer({path});
  detail::Agreement(communicator).run("open its checkpoint", [&] { writer.open(0); });
}

void agree_on_failure(Communicator& communicator, const char* failure) {
  detail::Agreement agreement(&communicator);
  if (failure == nullptr) {
    agreement.meet("agree_on_failure()");
  } else {
    detail::fail(ErrorCode::communication,
                 agreement.report(std::string("with ") + failure).value_or(failure));
  }
}

Solver::Solver(std::int64_t n, Precision working, const Options& options)
    : session_(open_session<Session>(n, working, options)) {
  session_->allocate();
}

Solver Solver::load(const std::string& path, Vector x, const Options& options) {
  Solver solver(open_session<Session>(x.size, x.precision, options));
  solver.session_->load({path}, x);
  return solver;
}

Solver Solver::load_from_memory(const void* checkpoint, std::size_t bytes, Vector x, const Options& options) {
  Solver solver(open_session<Session>(x.size, x.precision, options));
  solver.session_->load({std::nullopt, const_cast<void*>(checkpoint), bytes}, x);
  return solver;
}

Solver::Solver(std::unique_ptr<Session> session) : session_(std::move(session)) {}
Solver::Solver(Solver&& other) noexcept = default;
Solver& Solver::operator=(Solver&& other) noexcept = default;
Solver::~Solver() = default;

Solver::Session& Solver::session() const {
  if (!session_) detail::fail(ErrorCode::out_of_order, "the solver was moved from");
  return *session_;
}

void Solver::start(Vector x, Start kind) { session().start(x, kind); }
std::optional<Evaluation> Solver::ask() { return session().ask(); }
void Solver::tell(double f) { session().tell(f, false); }
void Solver::tell() { session().tell(std::nullopt, false); }
void Solver::tell_failure() { session().tell(0.0, true); }
Result Solver::finish() { return session().finish(); }
void Solver::copy_gradient(Vector destination) { session().copy_gradient(destination); }
void Solver::apply_inverse_hessian(Vector v, Vector product) { session().apply_inverse_hessian(v, product); }
void Solver::save(const std::string& path) { session().save({path}); }
std::size_t Solver::checkpoint_bytes() const { return session().checkpoint_bytes(); }
void Solver::save_to_memory(void* buffer, std::size_t bytes) {
  session().save({std::nullopt, buffer, bytes});
}
bool Solver::add_pair(Vector s, Vector y) { return session().add_pair(s, y); }
const Options& Solver::options() const { return session().options(); }

void Solver::request_stop() noexcept {
  if (session_) session_->request_stop();
}

}  // namespace steadyqn
