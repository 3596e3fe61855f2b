// The options that are set by name, and the caller's functions and resources.
#include <new>

#include "src/interface/c/handles.hpp"
#include "src/setup/named_options.hpp"

using namespace steadyqn;
using namespace steadyqn::c;

namespace {

class CallersCommunicator final : public Communicator {
 public:
  struct Parts {
    int rank;
    int size;
    steadyqn_all_gather all_gather;
    void* gather_user;
    steadyqn_exchange exchange = nullptr;
    void* exchange_user = nullptr;
  };

  explicit CallersCommunicator(const Parts& parts) : parts_(parts) {}
  const Parts& parts() const { return parts_; }

  int rank() const override { return parts_.rank; }
  int size() const override { return parts_.size; }

  void all_gather(const double* mine, double* all, std::size_t count) override {
    const int status = parts_.all_gather(mine, all, count, parts_.gather_user);
    if (status != 0) fail(ErrorCode::communication, "all_gather returned ", status);
  }

  bool exchange(const double* sent, double* received, const Neighbour* neighbours,
                std::size_t count) override {
    static_assert(sizeof(Neighbour) == sizeof(steadyqn_neighbour));
    if (parts_.exchange == nullptr) return false;
    const int status = parts_.exchange(
        sent, received, reinterpret_cast<const steadyqn_neighbour*>(neighbours), count, parts_.exchange_user);
    if (status != 0) fail(ErrorCode::communication, "exchange returned ", status);
    return true;
  }

 private:
  Parts parts_;
};

// A new one each time, since solvers may still hold the old.
void set_communicator(steadyqn_options& options, const CallersCommunicator::Parts& parts) {
  options.communicator = std::make_shared<CallersCommunicator>(parts);
  options.options.communicator = options.communicator.get();
}

}  // namespace

extern "C" {

steadyqn_options* steadyqn_options_create(void) { return new (std::nothrow) steadyqn_options; }

void steadyqn_options_destroy(steadyqn_options* options) { delete options; }

steadyqn_status steadyqn_options_set_number(steadyqn_options* options, const char* name, double value) {
  return attempt(options, [&] { detail::set_option(options->options, not_null(name, "name"), value); });
}

steadyqn_status steadyqn_options_set_text(steadyqn_options* options, const char* name, const char* value) {
  return attempt(options, [&] {
    detail::set_option(options->options, not_null(name, "name"), not_null(value, "value"));
  });
}

steadyqn_status steadyqn_options_set_vector(steadyqn_options* options, const char* name, const void* values,
                                            int64_t n, steadyqn_precision precision) {
  return attempt(options, [&] {
    detail::set_vector(options->options, not_null(name, "name"), vector_of(values, n, precision));
  });
}

steadyqn_status steadyqn_options_set_preconditioner(steadyqn_options* options,
                                                    steadyqn_preconditioner preconditioner, void* user) {
  return attempt(options, [&] {
    options->options.preconditioner = nullptr;
    if (preconditioner == nullptr) return;
    options->options.preconditioner = [preconditioner, user](const Preconditioning& p) {
      const steadyqn_preconditioning request{p.q<void>(), p.r<void>(), p.size(), to_c(p.precision()),
                                             p.stream()};
      const int status = preconditioner(&request, user);
      if (status != 0) throw ObjectiveError("the preconditioner", status);
    };
  });
}

steadyqn_status steadyqn_options_set_stream(steadyqn_options* options, CUstream_st* stream) {
  return attempt(options, [&] { options->options.stream = stream; });
}

steadyqn_status steadyqn_options_set_workspace(steadyqn_options* options, void* memory, size_t bytes) {
  return attempt(options, [&] {
    options->options.workspace = memory;
    options->options.workspace_size = bytes;
  });
}

steadyqn_status steadyqn_options_set_callback(steadyqn_options* options, steadyqn_callback callback,
                                              void* user) {
  return attempt(options, [&] {
    options->options.callback = nullptr;
    if (callback == nullptr) return;
    options->options.callback = [callback, user](const Progress& p) {
      const steadyqn_progress progress{
          p.iteration, p.evaluations,     p.f, p.gradient_norm,        p.step,           p.alpha, p.mu,
          p.noise,     to_c(p.precision), p.x, p.constraint_violation, p.is_best ? 1 : 0};
      return callback(&progress, user) == 0 ? Next::proceed : Next::stop;
    };
  });
}

steadyqn_status steadyqn_options_set_communicator(steadyqn_options* options, int rank, int size,
                                                  steadyqn_all_gather all_gather, void* user) {
  return attempt(options,
                 [&] { set_communicator(*options, {rank, size, not_null(all_gather, "all_gather"), user}); });
}

steadyqn_status steadyqn_options_set_exchange(steadyqn_options* options, steadyqn_exchange exchange,
                                              void* user) {
  return attempt(options, [&] {
    if (!options->communicator) fail(ErrorCode::out_of_order, "set the communicator before its exchange");
    auto parts = static_cast<const CallersCommunicator&>(*options->communicator).parts();
    parts.exchange = exchange;
    parts.exchange_user = user;
    set_communicator(*options, parts);
  });
}

}  // extern "C"
