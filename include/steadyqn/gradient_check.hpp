#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "steadyqn/objective.hpp"

namespace steadyqn {

struct GradientCheck {
  enum class Verdict {
    consistent,
    inconsistent,
    inconclusive,  ///< f is not finite, or too coarse to show the change that g predicts.
  };
  Verdict verdict = Verdict::inconclusive;
  double relative_error = 0;  ///< In the worst direction.
  double tolerance = 0;       ///< What the evaluation precision allows.
  std::int64_t evaluations = 0;
  std::string message;
  /// The index in Options::constraints of the derivative that did not pass, or -1 for f's. With a Jacobian,
  /// its row.
  std::int64_t constraint = -1;
  std::int64_t row = -1;

  bool passed() const { return verdict == Verdict::consistent; }
};

namespace detail {

STEADYQN_API GradientCheck check_gradient(const std::function<std::optional<double>(Evaluation&)>& objective,
                                          Vector x, const Options& options);

template <class... Named, class F, class T>
GradientCheck check_gradient(F& objective, const T* x, std::int64_t n, Options options, bool x_on_device) {
  const auto types = evaluation_types<F, T, Named...>();
  deduce_options(options, x_on_device, types);
  return check_gradient([&](Evaluation& evaluation) { return evaluate(objective, evaluation, types); },
                        Vector(const_cast<T*>(x), n), options);
}

}  // namespace detail

/// Compares differences of f with the gradient near x, along g and along random directions. It takes
/// the arguments of minimize(), a few dozen evaluations whatever n is, and leaves x unchanged. The same
/// evaluations check each row of a Jacobian, and as many again check each product Jᵀw.
template <class... Types, class F, class T>
GradientCheck check_gradient(F&& objective, const T* x, std::int64_t n, Options options = {}) {
  return detail::check_gradient<Types...>(objective, x, n, std::move(options), false);
}

template <class... Types, class F, class Container, class = decltype(std::declval<Container&>().data())>
GradientCheck check_gradient(F&& objective, const Container& x, Options options = {}) {
  return detail::check_gradient<Types...>(objective, detail::raw_data(x), static_cast<std::int64_t>(x.size()),
                                          std::move(options), detail::is_device_container<Container>);
}

}  // namespace steadyqn
