#include "python/src/device.hpp"

#include "src/setup/text.hpp"

#ifdef STEADYQN_HAS_CUDA
#include "src/cuda/devices.hpp"
#include "src/cuda/gpu.hpp"
#endif

namespace steadyqn::python {

std::unique_ptr<Device> open_device(int number) {
  if (number < 0) return std::make_unique<detail::Host>();
#ifdef STEADYQN_HAS_CUDA
  return std::make_unique<cuda::Gpu>(cuda::choose_device(number));
#else
  detail::fail(ErrorCode::unavailable,
               "x0 is on a GPU, but this build has no CUDA backend; reinstall with the CUDA Toolkit present");
#endif
}

}  // namespace steadyqn::python
