// The solves whose checkpoints are in tests/data/version2. It compiles against release 1.1 too.
#pragma once

#include "cases.hpp"

namespace release {

constexpr double lower_bound = -1.25;

/// A case with the options that release 1.1 added.
struct Version2Case : Case {
  enum Feature { plain = 0, scalar = 1, given_diagonal = 2, given_operator = 4, bounds = 8, l1 = 16 };
  int features = plain;

  bool has(Feature feature) const { return (features & feature) != 0; }
};

/// The operator is for the host's memory, and the vector of bounds too.
inline steadyqn::Options options_of(const Version2Case& each, steadyqn::Communicator& communicator) {
  static const std::vector<double> lower(size_on(0), lower_bound);
  steadyqn::Options o = options_of(static_cast<const Case&>(each), communicator);
  if (each.waits_for_rise) o.absolute_noise = 0.5;
  if (each.has(Version2Case::scalar)) o.scaling = steadyqn::Scaling::scalar;
  if (each.has(Version2Case::given_diagonal)) o.diagonal_preconditioner = 3.0;
  if (each.has(Version2Case::given_operator)) {
    o.preconditioner = [](const steadyqn::Preconditioning& p) {
      for (int i = 0; i < p.size(); ++i) p.r<double>()[i] = (1 + i) * p.q<double>()[i];
    };
  }
  if (each.has(Version2Case::bounds)) {
    o.lower = lower;
    o.upper = 1.5;
    o.max_step = 0.5;
  }
  if (each.has(Version2Case::l1)) o.l1 = 0.1;
  return o;
}

inline std::vector<Version2Case> version2_cases() {
  using C = Version2Case;
  constexpr auto fp64 = Precision::fp64, fp32 = Precision::fp32, fp16 = Precision::fp16;
  const auto adaptive = [&](int evaluations, bool waits_for_rise = false) {
    return Case{Method::adaptive, fp64, {fp64}, fp64, 1, evaluations, waits_for_rise};
  };
  return {
      {adaptive(1), C::plain},
      {adaptive(3), C::plain},
      {adaptive(12), C::plain},
      {adaptive(5, true), C::plain},
      {adaptive(12), C::scalar},
      {adaptive(12), C::given_diagonal},
      {adaptive(12), C::given_operator},
      {adaptive(12), C::bounds},
      {adaptive(12), C::l1},
      {{Method::adaptive, fp64, {fp16, fp64}, fp32, 1, 8}, C::plain},
      {{Method::adaptive, fp32, {fp32}, fp16, 2, 12}, C::plain},
      {{Method::lbfgs, fp64, {fp64}, fp64, 1, 12}, C::plain},
      {{Method::paper, fp64, {fp64}, fp64, 1, 12}, C::bounds},
  };
}

}  // namespace release
