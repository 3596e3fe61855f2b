#pragma once

#include "steadyqn/vector.hpp"

namespace steadyqn::detail {

/// Returns make(T{}, H{}) for the working type T and the history type H. Half is the backend's FP16 type.
template <class Half, class Make>
auto with_types(Precision working, Precision history, Make make) {
  if (working == Precision::fp32) {
    return history == Precision::fp32 ? make(float{}, float{}) : make(float{}, Half{});
  }
  if (history == Precision::fp64) return make(double{}, double{});
  return history == Precision::fp32 ? make(double{}, float{}) : make(double{}, Half{});
}

}  // namespace steadyqn::detail
