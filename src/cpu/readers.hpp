// Reads the vectors of an operation, a register at a time. T is the working type.
//
// A pass has two forms. The plain one serves an objective in the working precision with no bounds.
// The general one branches as it goes, which costs little and keeps the number of instantiations small.
// Each pass is flattened, which also keeps shared inline functions from being emitted with its instructions.
#pragma once

#include "kernels/element.hpp"
#include "src/cpu/simd.hpp"

namespace steadyqn::cpu {
namespace {

/// The passes take a block that stays in the L2 cache. FP32 sums move to FP64 after each.
constexpr std::int64_t block = 4096;

template <class T, class Use>
STEADYQN_INLINE auto with_type(Precision precision, Use use) {
  if (precision == precision_of<T>) return use(T{});
  if (precision == Precision::fp16) return use(half{});
  return precision == Precision::bf16 ? use(bfloat16{}) : use(float{});
}

/// Calls pass(general), with the form that fits.
template <class T, class Pass>
STEADYQN_INLINE void in_fitting_form(Precision evaluation, bool has_bounds, Pass pass) {
  evaluation == precision_of<T> && !has_bounds ? pass(std::false_type{}) : pass(std::true_type{});
}

template <class T>
struct RoundTo {
  Precision precision;
  STEADYQN_INLINE Register<T> operator()(Register<T> x) const {
    return with_type<T>(precision, [&](auto e) { return round_to<decltype(e), T>(x); });
  }
};

template <class T>
STEADYQN_INLINE kernels::AsEvaluated<T, RoundTo<T>> as_evaluated(Precision evaluation) {
  return {evaluation, {evaluation}};
}

template <class T>
STEADYQN_INLINE Register<T> read(const void* vector, std::int64_t i, Precision precision = precision_of<T>) {
  return with_type<T>(precision, [&](auto e) {
    const auto* from = static_cast<const decltype(e)*>(vector) + i;
    prefetch_after(from);
    return load<T>(from);
  });
}

template <class T>
STEADYQN_INLINE Register<T> read(const kernels::Field& field, std::int64_t i, std::int64_t size) {
  if (field.data != nullptr) return read<T>(field.data, i);
  const auto value = static_cast<T>(field.value);
  if (i + lanes<T> <= size) return Register<T>{} + value;
  T tail[lanes<T>];
  for (int k = 0; k < lanes<T>; ++k) tail[k] = i + k < size ? value : 0;
  return load<T>(tail);
}

template <class T>
STEADYQN_INLINE kernels::Box<Register<T>> read_box(const kernels::Bounds& c, std::int64_t i) {
  return {read<T>(c.lower, i, c.size), read<T>(c.upper, i, c.size), read<T>(c.l1, i, c.size)};
}

template <class T, bool General>
STEADYQN_INLINE kernels::StepElement<Register<T>> read_step(const kernels::Step& step, std::int64_t i) {
  const Precision evaluation = General ? step.evaluation : precision_of<T>;
  const Register<T> x = read<T>(step.x, i);
  const Register<T> trial = read<T>(step.trial, i);
  const Register<T> g = read<T>(step.gradient, i, evaluation);
  const Register<T> h = read<T>(step.trial_gradient, i, evaluation);
  if (!General || !step.bounds.active) return kernels::free_step(x, trial, g, h, as_evaluated<T>(evaluation));
  return kernels::bounded_step(x, trial, g, h, read_box<T>(step.bounds, i), step.bounds.holds,
                               as_evaluated<T>(evaluation));
}

/// Merges each register's lanes into its total. The first `sums` are sums and the rest maxima.
template <class T, int Count>
STEADYQN_INLINE void merge_lanes(const Register<T> (&run)[Count], int sums, double* totals) {
  STEADYQN_UNROLL
  for (int field = 0; field < Count; ++field) {
    for (int k = 0; k < lanes<T>; ++k)
      totals[field] = kernels::merge(field, sums, totals[field], run[field][k]);
  }
}

}  // namespace
}  // namespace steadyqn::cpu
