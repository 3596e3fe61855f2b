#pragma once

#include <algorithm>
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

  virtual void project(const kernels::Project& args) = 0;
  virtual void project_steps(const kernels::ProjectSteps& /*args*/) {}
  virtual void precondition(const kernels::Precondition& args) = 0;
  virtual void assemble(const kernels::Assemble& args) = 0;
  virtual void combine(const kernels::Combine& args) = 0;
};

std::unique_ptr<HistoryEngine> make_cublas_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                  std::byte* workspace);
std::unique_ptr<HistoryEngine> make_fused_engine(const detail::Setup& setup, const detail::Layout& layout,
                                                 std::byte* workspace);

/// For a kernel whose threads take `pack` elements at a time. Short vectors do not fill a block.
inline int useful_threads(std::int64_t length, int pack, int most) {
  return static_cast<int>(std::min<std::int64_t>(
      detail::round_up<std::int64_t>(detail::divide_up<std::int64_t>(length, pack), 32), most));
}

/// A block for each tile of a vector, as far as the device and the room for partial results allow.
template <class Kernel>
unsigned reducing_blocks(const Kernel& kernel, const detail::Layout& layout, int tile_length) {
  return kernel.blocks(
      std::min(detail::divide_up<std::int64_t>(layout.length, tile_length), layout.max_blocks));
}

}  // namespace steadyqn::cuda
