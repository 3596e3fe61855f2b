// The solves whose checkpoints are in tests/data/version1. It compiles against release 1.0 too.
#pragma once

#include <string>
#include <vector>

#include "steadyqn/steadyqn.hpp"

namespace release {

using steadyqn::Method;
using steadyqn::Precision;

/// Each rank has a chained Rosenbrock function of its own, of 4 + rank variables.
inline std::size_t size_on(int rank) { return 4 + static_cast<std::size_t>(rank); }

struct Case {
  Method method;
  Precision working;
  std::vector<Precision> ladder;
  Precision history;
  int ranks;
  int evaluations;              // before the save, which then waits for a rejected trial unless this is 1
  bool waits_for_rise = false;  // for an accepted step uphill instead
};

inline steadyqn::Options options_of(const Case& each, steadyqn::Communicator& communicator) {
  steadyqn::Options o;
  o.method = each.method;
  o.memory = 3;
  o.evaluation_precisions = each.ladder;
  o.history_precision = each.history;
  o.communicator = &communicator;
  return o;
}

inline std::size_t variables_of(const Case& /*each*/, int rank) { return size_on(rank); }
/// Whether the gradient is 0 at variable i.
inline bool is_fixed(const Case& /*each*/, std::size_t /*i*/) { return false; }

inline std::string file_name(std::size_t number, int rank) {
  return std::to_string(number) + "-" + std::to_string(rank);
}

inline std::vector<Case> cases() {
  constexpr auto fp64 = Precision::fp64, fp32 = Precision::fp32, fp16 = Precision::fp16,
                 bf16 = Precision::bf16;
  const Method methods[] = {Method::adaptive, Method::paper, Method::paper_ms, Method::lbfgs,
                            Method::lbfgs_ms};
  std::vector<Case> list;
  for (const Precision working : {fp64, fp32}) {
    for (const Precision evaluation : {fp64, fp32, fp16, bf16}) {
      for (const Precision history : {fp64, fp32, fp16}) {
        if (working == fp32 && (evaluation == fp64 || history == fp64)) continue;
        list.push_back({methods[list.size() % 5], working, {evaluation}, history, 1, 7});
      }
    }
  }
  for (const Method method : methods) {
    list.push_back({method, fp64, {fp64}, fp64, 1, 1});
    list.push_back({method, fp64, {fp64}, fp64, 2, 12});
  }
  list.push_back({Method::adaptive, fp64, {fp16, fp64}, fp32, 1, 20});
  return list;
}

}  // namespace release
