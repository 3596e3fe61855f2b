#pragma once

#include <cstddef>
#include <memory>
#include <optional>

#include "kernels/levels.hpp"
#include "src/backend/layout.hpp"

namespace steadyqn::kernels {
struct RowPass;
struct RowOperation;
}  // namespace steadyqn::kernels

namespace steadyqn::detail {

/// Where vectors live and what computes on them. Operations run in order, and may be deferred until wait().
/// The same arguments give the same bits on the same hardware.
class VectorBackend {
 public:
  VectorBackend() = default;
  VectorBackend(const VectorBackend&) = delete;
  VectorBackend& operator=(const VectorBackend&) = delete;
  virtual ~VectorBackend() = default;

  /// Null if there is too little memory.
  virtual void* allocate(std::size_t bytes) = 0;
  virtual void release(void* pointer) noexcept = 0;
  /// Throws unless `pointer` is in this backend's memory.
  virtual void check_pointer(const void* pointer, const char* what) = 0;
  /// Zeroes the workspace after the history, and takes Layout::scratch for the backend's own use.
  virtual void attach(std::byte* workspace) = 0;
  /// Layout::staging_doubles of host memory that deferred copies can use.
  virtual double* staging() = 0;

  virtual void copy(void* to, const void* from, std::size_t bytes) = 0;
  /// For host memory that may be freed next: even if it throws, it leaves no copy queued.
  virtual void copy_and_wait(void* to, const void* from, std::size_t bytes) { copy(to, from, bytes); }
  virtual void zero(void* to, std::size_t bytes) = 0;
  virtual void wait() = 0;
  /// Throws, changing nothing, if work could not run now: the stream is being captured.
  virtual void require_ready() {}

  virtual void inspect(const kernels::Inspect& args) = 0;
  virtual void reset_diagonal(const kernels::ResetDiagonal& args) = 0;
  virtual void probe(const kernels::Probe& args) = 0;
  virtual void project(const kernels::Project& args) = 0;
  virtual void first_loop(const kernels::FirstLoop& args) = 0;
  virtual void precondition(const kernels::Precondition& args) = 0;
  virtual void second_loop(const kernels::SecondLoop& args) = 0;
  virtual void assemble(const kernels::Assemble& args) = 0;
  virtual void combine(const kernels::Combine& args) = 0;
  virtual void run(const kernels::LevelOperation& operation) = 0;
  virtual void run(const kernels::RowPass& pass) = 0;
  virtual void run(const kernels::RowOperation& operation) = 0;
  /// Only for an engine whose project() can leave Sᵀs̃ out.
  virtual void project_steps(const kernels::ProjectSteps& /*args*/) {}

  /// A backend that defers work times the objective on its own clock, to be read after wait().
  virtual void objective_begins() {}
  virtual void objective_ends() {}
  virtual std::optional<double> objective_seconds() { return std::nullopt; }
};

std::unique_ptr<VectorBackend> make_cpu_backend(const Setup& setup, const Layout& layout);
std::unique_ptr<VectorBackend> make_cuda_backend(const Setup& setup, const Layout& layout);

}  // namespace steadyqn::detail
