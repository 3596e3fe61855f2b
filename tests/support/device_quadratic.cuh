// An objective that stays on the device, so that no transfer hides a missing wait.
#pragma once

#include <cuda_bf16.h>
#include <cuda_fp16.h>

#include "examples/cuda_support.cuh"
#include "tests/support/functions.hpp"

namespace rig {

template <class T>
__global__ void quadratic_kernel(const T* x, std::int64_t n, T* g, double* f) {
  double mine = 0;
  for (std::int64_t i = threadIdx.x; i < n; i += support::block_size) {
    const double error = static_cast<double>(x[i]) - 1;
    const double slope = static_cast<double>(1 + i % 100) * error;
    g[i] = static_cast<T>(slope);
    mine += slope * error / 2;
  }
  const double total = support::block_sum(mine);
  if (threadIdx.x == 0) *f = total;
}

template <class T>
void launch_quadratic(const Evaluation& e) {
  support::launch(quadratic_kernel<T>, 1, e.stream(), e.x<T>(), e.size(), e.gradient<T>(), e.value());
}

/// Q in the evaluation's precision, with f left on the device.
inline void device_quadratic(const Evaluation& e) {
  switch (e.precision()) {
    case Precision::fp64: return launch_quadratic<double>(e);
    case Precision::fp32: return launch_quadratic<float>(e);
    case Precision::fp16: return launch_quadratic<__half>(e);
    case Precision::bf16: return launch_quadratic<__nv_bfloat16>(e);
  }
}

class OnAStream : public OnEveryTarget {
 protected:
  OnAStream() { options.stream = stream; }
  support::Stream stream;
};

}  // namespace rig
