// One variable's bounds, weight and diagonal entry, checked on the host.
#pragma once

#include "kernels/bounds.hpp"

namespace steadyqn::detail {

/// T is the working type.
template <class T>
kernels::Flaw find_flaw(const kernels::Box<T>& box, T diagonal, Precision evaluation) {
  return kernels::find_flaw(box, diagonal, kernels::format_of(evaluation), [evaluation](T x) -> T {
    if (evaluation == Precision::fp64) return x;
    const auto single = static_cast<float>(x);
    if (evaluation == Precision::fp32) return single;
    return evaluation == Precision::fp16 ? float(half(single)) : float(bfloat16(single));
  });
}

}  // namespace steadyqn::detail
