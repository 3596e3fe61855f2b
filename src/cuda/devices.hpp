#pragma once

#include <vector>

#include "steadyqn/system.hpp"

namespace steadyqn::cuda {

/// Fills in what concerns CUDA.
void describe_devices(SystemInfo& info);

bool has_driver();
/// Whether there is a driver, and cuBLAS is in the process or can be loaded. It loads it if so.
bool has_cublas();

/// What nvcc has compiled: the architectures, as 750 for sm_75, and a kernel that does nothing.
std::vector<int> built_architectures();
const void* any_kernel();

/// Resolves Options::device, or throws if there is no such device.
int choose_device(int requested);

/// Throws, with the GPU's name and the remedy, unless this build's kernels can run on it.
void require_code_for(int device);

}  // namespace steadyqn::cuda
