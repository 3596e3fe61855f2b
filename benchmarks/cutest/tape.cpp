// Runs a traced problem in FP64, or with every operation rounded to FP16.
#include <cmath>
#include <cstdint>

#include "steadyqn/half.hpp"

namespace {

// tracing.py has the same list.
enum class Op : std::int32_t {
  add,
  subtract,
  multiply,
  divide,
  power,
  arctan2,
  total,
  negative,
  absolute,
  sign,
  sqrt,
  exp,
  log,
  log10,
  sin,
  cos,
  tan,
  arcsin,
  arccos,
  arctan,
  sinh,
  cosh,
  tanh
};

struct Operation {
  Op op;
  std::int32_t left;
  std::int32_t right;
};

inline double apply(Op op, double a, double b) {
  switch (op) {
    case Op::add:
    case Op::total: return a + b;
    case Op::subtract: return a - b;
    case Op::multiply: return a * b;
    case Op::divide: return a / b;
    case Op::power: return std::pow(a, b);
    case Op::arctan2: return std::atan2(a, b);
    case Op::negative: return -a;
    case Op::absolute: return std::abs(a);
    case Op::sign: return a == 0 ? 0 : std::copysign(1.0, a);
    case Op::sqrt: return std::sqrt(a);
    case Op::exp: return std::exp(a);
    case Op::log: return std::log(a);
    case Op::log10: return std::log10(a);
    case Op::sin: return std::sin(a);
    case Op::cos: return std::cos(a);
    case Op::tan: return std::tan(a);
    case Op::arcsin: return std::asin(a);
    case Op::arccos: return std::acos(a);
    case Op::arctan: return std::atan(a);
    case Op::sinh: return std::sinh(a);
    case Op::cosh: return std::cosh(a);
    case Op::tanh: return std::tanh(a);
  }
  return NAN;
}

template <bool InHalf>
void run(const Operation* operations, std::int64_t count, double* slots, std::int64_t first_result) {
  for (std::int64_t i = 0; i < count; ++i) {
    const Operation& operation = operations[i];
    double result = apply(operation.op, slots[operation.left], slots[operation.right]);
    if constexpr (InHalf) {
      const auto single = static_cast<float>(result);
      result = operation.op == Op::total ? single : static_cast<float>(steadyqn::half(single));
    }
    slots[first_result + i] = result;
  }
}

}  // namespace

extern "C" void run_tape(const void* operations, std::int64_t count, double* slots, std::int64_t first_result,
                         bool in_half) {
  (in_half ? run<true> : run<false>)(static_cast<const Operation*>(operations), count, slots, first_result);
}
