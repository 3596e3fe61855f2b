#include "steadyqn/system.hpp"

#include "src/cpu/host.hpp"
#include "src/cpu/passes.hpp"
#include "src/cuda/devices.hpp"

namespace steadyqn {

SystemInfo cpu_info() {
  SystemInfo info;
  info.version = STEADYQN_VERSION;
  info.instruction_set = cpu::supported_instruction_sets().front().name;
  info.threads = cpu::default_threads();
  return info;
}

SystemInfo system_info() {
  SystemInfo info = cpu_info();
  cuda::describe_devices(info);
  return info;
}

}  // namespace steadyqn
