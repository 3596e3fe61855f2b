#include "steadyqn/system.hpp"

#include "src/cpu/host.hpp"
#include "src/cpu/passes.hpp"
#include "src/cuda/devices.hpp"

namespace steadyqn {

SystemInfo system_info() {
  SystemInfo info;
  info.version = STEADYQN_VERSION;
  info.instruction_set = cpu::supported_instruction_sets().front().name;
  info.threads = cpu::default_threads();
  cuda::describe_devices(info);
  return info;
}

}  // namespace steadyqn
