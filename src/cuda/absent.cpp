// Stands in for the CUDA backend in a build without the toolkit.
#include "src/backend/backend.hpp"
#include "src/cuda/devices.hpp"
#include "src/setup/text.hpp"

namespace steadyqn {
namespace {

constexpr const char* not_built = "this build has no CUDA backend, since " STEADYQN_WHY_NO_CUDA;

}  // namespace

void cuda::describe_devices(SystemInfo& info) { info.why_no_devices = not_built; }

bool cuda::has_cublas() { return false; }

std::unique_ptr<detail::VectorBackend> detail::make_cuda_backend(const Setup& /*setup*/,
                                                                 const Layout& /*layout*/) {
  fail(ErrorCode::unavailable, not_built, "; rebuild with the CUDA Toolkit, or use the cpu backend");
}

}  // namespace steadyqn
