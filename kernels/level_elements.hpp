// The operations of the levels that take one element at a time, for the host and the device.
// run_element<Types>(args, i, totals) may add to level_sums totals. Types names the backend's Half and Brain.
#pragma once

#include <cmath>

#include "kernels/check_elements.hpp"
#include "kernels/level_sparse.hpp"

namespace steadyqn::kernels {

template <class Types>
STEADYQN_INLINE void run_element(const PackSeam& args, std::int64_t slot, double* /*totals*/) {
  const CoarseArrays& coarse = args.coarse;
  const std::int64_t i = args.entries[slot];
  const float weight = coarse.weights[i];
  const float sums[] = {coarse.q[i], coarse.y[i], coarse.s[i], coarse.c[i] * (weight + 1 / coarse.reach[i]),
                        weight};
  STEADYQN_UNROLL
  for (int field = 0; field < restricted::size; ++field)
    args.message[slot * restricted::size + field] = sums[field];
}

template <class Types>
STEADYQN_INLINE void run_element(const SumSeam& args, std::int64_t target, double* /*totals*/) {
  float sums[restricted::size] = {};
  STEADYQN_NO_UNROLL
  for (std::int64_t term = args.starts[target]; term < args.starts[target + 1]; ++term) {
    const double* slot = args.message + args.terms[term] * restricted::size;
    STEADYQN_UNROLL
    for (int field = 0; field < restricted::size; ++field) sums[field] += static_cast<float>(slot[field]);
  }
  const std::int64_t i = args.entries[target];
  store_restricted(args.coarse, i, sums, args.coarse.reach[i]);
}

template <class Types>
STEADYQN_INLINE void run_element(const FileMetric& args, std::int64_t which, double* /*totals*/) {
  args.pairs.metric(static_cast<int>(which), args.slot) = args.sums.total(static_cast<int>(which));
}

template <class Types>
STEADYQN_INLINE void run_element(const ResetFinest& args, std::int64_t i, double* /*totals*/) {
  const FinestArrays& finest = args.finest;
  finest.entries[i] = args.keeps_fixed && finest.entries[i] < 0 ? -1 : 1;
  finest.change_sums[i] = 1;
  write_as(finest.q, i, finest.working, 1.0F);
}

/// Where an operation's totals are added, or null.
template <class Operation>
STEADYQN_INLINE double* sums_of(const Operation& /*args*/) {
  return nullptr;
}

}  // namespace steadyqn::kernels
