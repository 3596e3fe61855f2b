#pragma once

#include <memory>

#include "kernels/operations.hpp"
#include "src/backend/layout.hpp"

namespace steadyqn::cuda {

/// The passes over the history. They are called with the solver's device current.
class HistoryEngine {
 public:
  HistoryEngine() = default;
  HistoryEngine(const HistoryEngine&) = delete;
  HistoryEngine& operator=(const HistoryEngine&) = delete;
  virtual ~HistoryEngine() = default;

  virtual void combine(const kernels::Combine& args) = 0;
  virtual void project(const kernels::Project& args) = 0;
};

std::unique_ptr<HistoryEngine> make_cublas_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                  std::byte* workspace);
std::unique_ptr<HistoryEngine> make_fused_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                 std::byte* workspace);

}  // namespace steadyqn::cuda
