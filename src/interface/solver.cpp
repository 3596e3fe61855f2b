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

Solver::Solver(std::int64_t n, Precision working, const Options& options)
    : session_(open_session<Session>(n, working, options)) {
  session_->allocate();
}

Solver Solver::load(const std::string& path, Vector x, const Options& options) {
  Solver solver(open_session<Session>(x.size, x.precision, options));
  solver.session_->load(path, x);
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
void Solver::save(const std::string& path) { session().save(path); }
const Options& Solver::options() const { return session().options(); }

void Solver::request_stop() noexcept {
  if (session_) session_->request_stop();
}

}  // namespace steadyqn
