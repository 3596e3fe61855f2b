#pragma once

#include <string>
#include <vector>

#include "steadyqn/export.h"

namespace steadyqn {

/// What this build can do on this machine.
struct SystemInfo {
  std::string version;
  std::string instruction_set;  ///< The CPU backend's: "avx512", "avx2" or "portable".
  int threads = 1;              ///< The CPU backend's default.
  bool built_with_cuda = false;
  std::vector<std::string> devices;  ///< The usable CUDA devices' names.
  std::string why_no_devices;        ///< Empty if there are some.
};

STEADYQN_API SystemInfo system_info();

}  // namespace steadyqn
