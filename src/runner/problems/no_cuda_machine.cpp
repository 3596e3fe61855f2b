#include "src/runner/problems/machine.hpp"
#include "steadyqn/error.hpp"

namespace runner {

std::unique_ptr<Machine> make_cuda_machine(int /*device*/) {
  throw steadyqn::Error(steadyqn::ErrorCode::unavailable, "this build has no CUDA backend");
}

}  // namespace runner
