#pragma once

#include <string>
#include <vector>

#include "steadyqn/export.h"

namespace steadyqn {

/// What this build can do on this machine.
struct SystemInfo {
  std::string version;
  std::string instruction_set;  ///< The CPU backend's: "avx512", "avx2", "neon" or "portable".
  int threads = 1;              ///< The CPU backend's default.
  bool built_with_cuda = false;
  std::vector<std::string> devices;  ///< The usable CUDA devices' names.
  std::string why_no_devices;        ///< Empty if there are some.
  std::vector<int> device_numbers;   ///< Of `devices`, for Options::device.
};

STEADYQN_API SystemInfo system_info();
/// The same without the fields on CUDA, so that no CUDA library is loaded.
STEADYQN_API SystemInfo cpu_info();

}  // namespace steadyqn
