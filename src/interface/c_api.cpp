#include <algorithm>
#include <array>
#include <cstdio>
#include <memory>
#include <new>

#include "src/setup/named_options.hpp"
#include "src/setup/text.hpp"
#include "steadyqn/solver.hpp"
#include "steadyqn/steadyqn.h"

namespace {

using steadyqn::ErrorCode;
using steadyqn::Precision;
using steadyqn::detail::fail;

/// The first base of both handles. Recording an error allocates nothing.
struct Handle {
  std::array<char, 1024> error{};
};

class CallersCommunicator final : public steadyqn::Communicator {
 public:
  CallersCommunicator(int rank, int size, steadyqn_all_gather gather, void* user)
      : rank_(rank), size_(size), gather_(gather), user_(user) {}
  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void all_gather(const double* mine, double* all, std::size_t count) override {
    const int status = gather_(mine, all, count, user_);
    if (status != 0) fail(ErrorCode::communication, "all_gather returned ", status);
  }

 private:
  int rank_;
  int size_;
  steadyqn_all_gather gather_;
  void* user_;
};

struct ObjectiveError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

template <class Work>
steadyqn_status attempt(Handle* handle, Work work) noexcept {
  if (handle == nullptr) return STEADYQN_INVALID_ARGUMENT;
  const auto report = [&](steadyqn_status status, const char* message) {
    std::snprintf(handle->error.data(), handle->error.size(), "%s", message);
    return status;
  };
  try {
    work();
    return STEADYQN_OK;
  } catch (const steadyqn::Error& error) {
    return report(static_cast<steadyqn_status>(error.code()), error.what());
  } catch (const ObjectiveError& error) {
    return report(STEADYQN_OBJECTIVE_ERROR, error.what());
  } catch (const std::bad_alloc&) {
    return report(STEADYQN_OUT_OF_MEMORY, "the host is out of memory");
  } catch (const std::exception& error) {
    return report(STEADYQN_INTERNAL_ERROR, error.what());
  } catch (...) {
    return report(STEADYQN_INTERNAL_ERROR, "an unknown exception was thrown");
  }
}

template <class T>
T* not_null(T* pointer, const char* name) {
  if (pointer == nullptr) fail(ErrorCode::invalid_argument, name, " is a null pointer");
  return pointer;
}

steadyqn_precision to_c(Precision precision) { return static_cast<steadyqn_precision>(precision); }

}  // namespace

struct steadyqn_options : Handle {
  steadyqn::Options options;
  std::shared_ptr<CallersCommunicator> communicator;
};

struct steadyqn_solver : Handle {
  std::shared_ptr<CallersCommunicator> communicator;
  steadyqn::Solver solver;
  std::int64_t n;
  Precision working;
  steadyqn_evaluation evaluation{};
  steadyqn_result result{};

  const steadyqn_evaluation* ask() {
    const auto e = solver.ask();
    if (!e) return nullptr;
    evaluation = {e->x<void>(), e->gradient<void>(),  e->value(), e->size(),
                  e->index(),   to_c(e->precision()), e->stream()};
    return &evaluation;
  }
};

extern "C" {

const char* steadyqn_version(void) { return STEADYQN_VERSION; }

const char* steadyqn_last_error(const void* handle) {
  return handle != nullptr ? static_cast<const Handle*>(handle)->error.data()
                           : "the handle is a null pointer";
}

steadyqn_options* steadyqn_options_create(void) { return new (std::nothrow) steadyqn_options; }

void steadyqn_options_destroy(steadyqn_options* options) { delete options; }

steadyqn_status steadyqn_options_set_number(steadyqn_options* options, const char* name, double value) {
  return attempt(options,
                 [&] { steadyqn::detail::set_option(options->options, not_null(name, "name"), value); });
}

steadyqn_status steadyqn_options_set_text(steadyqn_options* options, const char* name, const char* value) {
  return attempt(options, [&] {
    steadyqn::detail::set_option(options->options, not_null(name, "name"), not_null(value, "value"));
  });
}

steadyqn_status steadyqn_options_set_vector(steadyqn_options* options, const char* name, const void* values,
                                            int64_t n, steadyqn_precision precision) {
  return attempt(options, [&] {
    steadyqn::detail::set_vector(
        options->options, not_null(name, "name"),
        steadyqn::Vector(const_cast<void*>(values), n, static_cast<Precision>(precision)));
  });
}

steadyqn_status steadyqn_options_add_grid(steadyqn_options* options, const int64_t* shape, int rank,
                                          uint32_t spatial, uint32_t periodic, int64_t offset) {
  return attempt(options, [&] {
    if (rank < 1 || rank > 32)
      fail(ErrorCode::invalid_argument, "rank is ", rank, ", but must be from 1 to 32");
    steadyqn::Grid grid;
    grid.shape.assign(shape, not_null(shape, "shape") + rank);
    for (int axis = 0; axis < 32; ++axis) {
      if ((spatial >> axis & 1U) != 0) grid.axes.push_back(axis);
      if ((periodic >> axis & 1U) != 0) grid.periodic.push_back(axis);
    }
    if (offset != -1) grid.offset = offset;
    options->options.grids.push_back(std::move(grid));
  });
}

steadyqn_status steadyqn_options_set_points(steadyqn_options* options, const double* coordinates,
                                            int64_t count, int dimensions, int64_t components,
                                            int64_t offset) {
  return attempt(options, [&] {
    if (count < 0 || dimensions < 1 || dimensions > 3) {
      fail(ErrorCode::invalid_argument, "count is ", count, " and dimensions is ", dimensions,
           ", but they must be at least 0, and 1, 2 or 3");
    }
    steadyqn::Points points{{}, dimensions, {}, offset};
    if (count > 0)
      points.coordinates.assign(coordinates, not_null(coordinates, "coordinates") + count * dimensions);
    if (components != 0) points.components = components;
    options->options.points = std::move(points);
  });
}

steadyqn_status steadyqn_options_clear_geometry(steadyqn_options* options) {
  return attempt(options, [&] {
    options->options.grids.clear();
    options->options.points.reset();
  });
}

steadyqn_status steadyqn_options_set_preconditioner(steadyqn_options* options,
                                                    steadyqn_preconditioner preconditioner, void* user) {
  return attempt(options, [&] {
    options->options.preconditioner = nullptr;
    if (preconditioner == nullptr) return;
    options->options.preconditioner = [preconditioner, user](const steadyqn::Preconditioning& p) {
      const steadyqn_preconditioning request{p.q<void>(), p.r<void>(), p.size(), to_c(p.precision()),
                                             p.stream()};
      if (const int status = preconditioner(&request, user); status != 0) {
        throw ObjectiveError(steadyqn::detail::concatenate("the preconditioner returned ", status));
      }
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
    options->options.callback = [callback, user](const steadyqn::Progress& p) {
      const steadyqn_progress progress{p.iteration, p.evaluations, p.f,     p.gradient_norm,   p.step,
                                       p.alpha,     p.mu,          p.noise, to_c(p.precision), p.x};
      return callback(&progress, user) == 0 ? steadyqn::Next::proceed : steadyqn::Next::stop;
    };
  });
}

steadyqn_status steadyqn_options_set_communicator(steadyqn_options* options, int rank, int size,
                                                  steadyqn_all_gather all_gather, void* user) {
  return attempt(options, [&] {
    options->communicator =
        std::make_shared<CallersCommunicator>(rank, size, not_null(all_gather, "all_gather"), user);
    options->options.communicator = options->communicator.get();
  });
}

steadyqn_status steadyqn_workspace_bytes(steadyqn_options* options, int64_t n, steadyqn_precision working,
                                         size_t* bytes) {
  return attempt(options, [&] {
    *not_null(bytes, "bytes") =
        steadyqn::workspace_bytes(n, static_cast<Precision>(working), options->options);
  });
}

steadyqn_status steadyqn_solver_create(steadyqn_options* options, int64_t n, steadyqn_precision working,
                                       steadyqn_solver** solver) {
  if (solver != nullptr) *solver = nullptr;
  return attempt(options, [&] {
    not_null(solver, "solver");
    const auto type = static_cast<Precision>(working);
    *solver =
        new steadyqn_solver{{}, options->communicator, steadyqn::Solver(n, type, options->options), n, type};
  });
}

steadyqn_status steadyqn_solver_load(steadyqn_options* options, const char* path, void* x, int64_t n,
                                     steadyqn_precision working, steadyqn_solver** solver) {
  if (solver != nullptr) *solver = nullptr;
  return attempt(options, [&] {
    not_null(solver, "solver");
    const auto type = static_cast<Precision>(working);
    auto loaded = steadyqn::Solver::load(not_null(path, "path"), {x, n, type}, options->options);
    *solver = new steadyqn_solver{{}, options->communicator, std::move(loaded), n, type};
  });
}

void steadyqn_solver_destroy(steadyqn_solver* solver) { delete solver; }

steadyqn_status steadyqn_solver_start(steadyqn_solver* solver, void* x, int warm) {
  return attempt(solver, [&] {
    solver->solver.start({x, solver->n, solver->working},
                         warm != 0 ? steadyqn::Start::warm : steadyqn::Start::cold);
  });
}

steadyqn_status steadyqn_solver_ask(steadyqn_solver* solver, const steadyqn_evaluation** evaluation) {
  return attempt(solver, [&] {
    *not_null(evaluation, "evaluation") = nullptr;
    *evaluation = solver->ask();
  });
}

steadyqn_status steadyqn_solver_tell(steadyqn_solver* solver, double f) {
  return attempt(solver, [&] { solver->solver.tell(f); });
}

steadyqn_status steadyqn_solver_tell_value(steadyqn_solver* solver) {
  return attempt(solver, [&] { solver->solver.tell(); });
}

steadyqn_status steadyqn_solver_tell_failure(steadyqn_solver* solver) {
  return attempt(solver, [&] { solver->solver.tell_failure(); });
}

steadyqn_status steadyqn_solver_run(steadyqn_solver* solver, steadyqn_objective objective, void* user) {
  return attempt(solver, [&] {
    not_null(objective, "objective");
    while (const steadyqn_evaluation* evaluation = solver->ask()) {
      double f = 0;
      if (const int status = objective(evaluation, &f, user); status != 0) {
        solver->solver.tell_failure();
        throw ObjectiveError(steadyqn::detail::concatenate("the objective returned ", status));
      }
      solver->solver.tell(f);
    }
  });
}

void steadyqn_solver_request_stop(steadyqn_solver* solver) {
  if (solver != nullptr) solver->solver.request_stop();
}

steadyqn_status steadyqn_solver_finish(steadyqn_solver* solver, const steadyqn_result** result) {
  return attempt(solver, [&] {
    *not_null(result, "result") = nullptr;
    const steadyqn::Result r = solver->solver.finish();
    const char* message = r.message.data();  // NOLINT(bugprone-suspicious-stringview-data-usage): terminated
    solver->result = {r.converged() ? 1 : 0,
                      name(r.reason),
                      message,
                      r.f,
                      r.gradient_norm,
                      to_c(r.precision),
                      r.iterations,
                      r.evaluations,
                      {},
                      r.solver_seconds,
                      r.objective_seconds,
                      r.workspace_bytes,
                      r.variables_on_bound,
                      r.constraint_detected ? 1 : 0};
    std::copy_n(r.evaluations_by_precision.begin(), 4, solver->result.evaluations_by_precision);
    *result = &solver->result;
  });
}

steadyqn_status steadyqn_solver_copy_gradient(steadyqn_solver* solver, void* destination,
                                              steadyqn_precision precision) {
  return attempt(solver, [&] {
    solver->solver.copy_gradient({destination, solver->n, static_cast<Precision>(precision)});
  });
}

steadyqn_status steadyqn_solver_apply_inverse_hessian(steadyqn_solver* solver, const void* v, void* product) {
  return attempt(solver, [&] {
    solver->solver.apply_inverse_hessian({const_cast<void*>(v), solver->n, solver->working},
                                         {product, solver->n, solver->working});
  });
}

steadyqn_status steadyqn_solver_save(steadyqn_solver* solver, const char* path) {
  return attempt(solver, [&] { solver->solver.save(not_null(path, "path")); });
}

}  // extern "C"
