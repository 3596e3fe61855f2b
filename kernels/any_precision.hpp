// Single entries of vectors whose precision is known at run time. Types names the backend's Half and Brain.
#pragma once

#include "kernels/operations.hpp"

namespace steadyqn::kernels {

struct HostTypes {
  using Half = half;
  using Brain = bfloat16;
};

template <class Types, class To>
STEADYQN_INLINE To read_as(const void* vector, std::int64_t i, Precision precision) {
  if (precision == Precision::fp64) return static_cast<To>(static_cast<const double*>(vector)[i]);
  if (precision == Precision::fp32) return static_cast<const float*>(vector)[i];
  if (precision == Precision::fp16)
    return static_cast<float>(static_cast<const typename Types::Half*>(vector)[i]);
  return static_cast<float>(static_cast<const typename Types::Brain*>(vector)[i]);
}

template <class From>
STEADYQN_INLINE void write_as(void* vector, std::int64_t i, Precision working, From value) {
  if (working == Precision::fp64) {
    static_cast<double*>(vector)[i] = value;
  } else {
    static_cast<float*>(vector)[i] = static_cast<float>(value);
  }
}

/// The same for a vector that may have 16 bits, which are reached by way of FP32.
template <class Types>
STEADYQN_INLINE void write_any(void* vector, std::int64_t i, Precision precision, double value) {
  using Half = typename Types::Half;
  using Brain = typename Types::Brain;
  if (precision == Precision::fp16) {
    static_cast<Half*>(vector)[i] = Half(static_cast<float>(value));
  } else if (precision == Precision::bf16) {
    static_cast<Brain*>(vector)[i] = Brain(static_cast<float>(value));
  } else {
    write_as(vector, i, precision, value);
  }
}

}  // namespace steadyqn::kernels
