#pragma once

#include "steadyqn/system.hpp"

namespace steadyqn::cuda {

/// Fills in what concerns CUDA.
void describe_devices(SystemInfo& info);

/// Resolves Options::device, or throws if there is no such device.
int choose_device(int requested);

}  // namespace steadyqn::cuda
