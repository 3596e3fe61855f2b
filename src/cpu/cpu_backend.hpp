#pragma once

#include <vector>

#include "src/backend/backend.hpp"
#include "src/cpu/passes.hpp"

namespace steadyqn::cpu {

/// Splits the vectors into segments that depend on n alone, and adds their sums in order.
/// Threads only share out the segments, so any number of them gives the same bits.
class CpuBackend final : public detail::VectorBackend {
 public:
  CpuBackend(const detail::Setup& setup, const detail::Layout& layout, InstructionSet instructions);

  void* allocate(std::size_t bytes) override;
  void release(void* pointer) noexcept override;
  void check_pointer(const void* pointer, const char* what) override;
  void attach(std::byte* workspace) override;
  double* staging() override { return staging_.data(); }

  void copy(void* to, const void* from, std::size_t bytes) override;
  void zero(void* to, std::size_t bytes) override;
  void wait() override {}

  void inspect(const kernels::Inspect& args) override;
  void reset_diagonal(const kernels::ResetDiagonal& args) override;
  void probe(const kernels::Probe& args) override;
  void project(const kernels::Project& args) override;
  void first_loop(const kernels::FirstLoop& args) override;
  void precondition(const kernels::Precondition& args) override;
  void second_loop(const kernels::SecondLoop& args) override;
  void assemble(const kernels::Assemble& args) override;
  void combine(const kernels::Combine& args) override;
  void run(const kernels::LevelOperation& operation) override;
  void run(const kernels::RowPass& pass) override;
  void run(const kernels::RowOperation& operation) override;

 private:
  template <class Pass>
  void add_sums(std::int64_t items, std::int64_t entries, double* sums, Pass pass) const;
  void run_on_level(const kernels::LevelPass& pass) const;
  void run_on_level(const kernels::SmallLevels& args) const;
  void run_on_level(const kernels::SparsePass& pass) const;
  void run_on_level(const kernels::RecordPass& pass) const;
  void run_on_level(const kernels::SmallSparseLevels& args) const;
  template <class Operation>
  void run_on_level(const Operation& args) const;
  template <class Work>
  void for_each_segment(Work work) const;
  template <class Pass>
  void reduce(int count, int sums, double* results, Pass pass) const;

  const detail::Setup& setup_;
  const detail::Layout& layout_;
  Passes passes_;
  int threads_;
  std::vector<double> staging_;
  std::unique_ptr<kernels::Triangle> triangle_ = std::make_unique<kernels::Triangle>();
  double* partials_ = nullptr;
};

}  // namespace steadyqn::cpu
