// The solver for steadyqn/_solver, on flat arrays. Shapes, dtypes and array libraries are handled there.
#pragma once

#include <mutex>
#include <utility>

#include "python/src/bindings.hpp"
#include "src/session/agreement.hpp"
#include "steadyqn/names.hpp"
#include "steadyqn/solver.hpp"

namespace steadyqn::python {

/// What a solve goes on from: nothing, a checkpoint's path, or its bytes.
using Source = std::variant<std::monostate, std::string, std::string_view>;

/// The preconditioner comes with each call that may need it. Kept here, it would hide a cycle from
/// Python's collector.
class Core : public std::enable_shared_from_this<Core> {
 public:
  Core(std::shared_ptr<Space> space, const NamedOptions& named, NamedVectors vectors, OptionGroups groups,
       bool has_preconditioner, const Source& checkpoint)
      : space_(std::move(space)), vectors_(std::move(vectors)), groups_(std::move(groups)) {
    Options options;
    on_all_ranks("read its options", [&] {
      options = space_->options(named, vectors_);
      for (const auto& group : groups_) group->fill(options, *space_);
    });
    options.callback = [this](const Progress& progress) {
      progress_ = progress;
      return Next::proceed;
    };
    if (has_preconditioner)
      options.preconditioner = [this](const Preconditioning& request) { precondition(request); };
    running_ = !std::holds_alternative<std::monostate>(checkpoint);
    if (!running_) solver_.emplace(space_->size(), space_->working(), options);
    x_ = allocate_on_all_ranks();
    if (const auto* path = std::get_if<std::string>(&checkpoint))
      solver_ = Solver::load(*path, vector(x_), options);
    if (const auto* bytes = std::get_if<std::string_view>(&checkpoint))
      solver_ = Solver::load_from_memory(bytes->data(), bytes->size(), vector(x_), options);
  }

  bool add_pair(const Input& s, const Input& y) {
    const Exclusive lock(mutex_);
    if (std::exchange(running_, false)) solver_->finish();
    evaluation_.reset();
    return solver_->add_pair(space_->vector(s, space_->working()), space_->vector(y, space_->working()));
  }

  void start(const Input& x0, bool warm) {
    const Exclusive lock(mutex_);
    if (running_) solver_->finish();
    space_->copy_in(x_.get(), x0, space_->working());
    solver_->start(vector(x_), warm ? Start::warm : Start::cold);
    running_ = true;
    evaluation_.reset();
  }

  std::optional<View> ask(nb::handle preconditioner) {
    const Exclusive lock(mutex_);
    preconditioner_ = preconditioner;
    evaluation_ = solver_->ask();
    if (!evaluation_) return std::nullopt;
    return view(evaluation_->x<void>(), evaluation_->precision());
  }

  // The solver waits for the stream in tell(), so the gradient need not outlive this call.
  std::optional<Progress> tell(double f, const Input& gradient) {
    const Exclusive lock(mutex_);
    if (evaluation_) {
      const Precision type = evaluation_->precision();
      space_->copy(evaluation_->gradient<void>(), space_->vector(gradient, type).data, type);
    }
    evaluation_.reset();
    progress_.reset();
    solver_->tell(f);
    return progress_;
  }

  Result finish() {
    const Exclusive lock(mutex_);
    evaluation_.reset();
    return solver_->finish();
  }

  View gradient(std::string_view precision) {
    const Exclusive lock(mutex_);
    const Precision type = parse_precision(precision);
    const auto memory = space_->allocate(space_->bytes(type));
    solver_->copy_gradient({memory.get(), space_->size(), type});
    return space_->view(memory, type);
  }

  View apply_inverse_hessian(const Input& v, nb::handle preconditioner) {
    const Exclusive lock(mutex_);
    preconditioner_ = preconditioner;
    const auto product = allocate_on_all_ranks();
    solver_->apply_inverse_hessian(space_->vector(v, space_->working()), vector(product));
    return space_->view(product, space_->working());
  }

  void save(const std::string& path) {
    const Exclusive lock(mutex_);
    solver_->save(path);
  }

  void check_path(const std::string& path) {
    const Exclusive lock(mutex_);
    check_checkpoint_path(path, space_->communicator());
  }

  nb::bytes to_bytes() {
    const Exclusive lock(mutex_);
    const std::size_t size = solver_->checkpoint_bytes();
    std::unique_ptr<char[]> buffer;
    on_all_ranks("allocate its checkpoint", [&] { buffer.reset(new char[size]); });
    solver_->save_to_memory(buffer.get(), size);
    const nb::gil_scoped_acquire gil;
    return nb::bytes(buffer.get(), size);
  }

  void request_stop() { solver_->request_stop(); }
  /// The one that ask() has opened, until tell().
  const std::optional<Evaluation>& evaluation() const { return evaluation_; }
  View x() { return view(x_.get(), space_->working()); }
  View iterate(const Progress& progress) { return view(progress.x, space_->working()); }

 private:
  // Other Python threads run meanwhile, but not in this solver. It refuses a call from its preconditioner.
  struct Exclusive {
    explicit Exclusive(std::recursive_mutex& mutex) : lock(mutex) {}
    nb::gil_scoped_release release;
    std::lock_guard<std::recursive_mutex> lock;
  };

  // A step that fails on one rank must not leave the others in the solver's next collective.
  template <class Step>
  void on_all_ranks(const char* what, Step step) {
    detail::Agreement(space_->communicator()).run(what, step);
  }

  std::shared_ptr<void> allocate_on_all_ranks() {
    std::shared_ptr<void> memory;
    on_all_ranks("allocate a vector", [&] { memory = space_->allocate(space_->bytes(space_->working())); });
    return memory;
  }

  void precondition(const Preconditioning& request) {
    const nb::gil_scoped_acquire gil;
    const auto r = nb::cast<Input>(preconditioner_(view(request.q<void>(), request.precision())));
    space_->copy_in(request.r<void>(), r, request.precision());
  }

  Vector vector(const std::shared_ptr<void>& memory) const {
    return {memory.get(), space_->size(), space_->working()};
  }
  View view(const void* data, Precision type) { return space_->view({shared_from_this(), data}, type); }

  std::shared_ptr<Space> space_;
  NamedVectors vectors_;
  OptionGroups groups_;
  std::shared_ptr<void> x_;
  std::optional<Solver> solver_;
  std::optional<Evaluation> evaluation_;
  std::optional<Progress> progress_;
  nb::handle preconditioner_;
  bool running_ = false;
  std::recursive_mutex mutex_;
};

}  // namespace steadyqn::python
