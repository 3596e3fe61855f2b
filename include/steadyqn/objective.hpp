// Adapts the forms that an objective may take (see minimize.hpp) to an Evaluation.
#pragma once

#include <optional>
#include <string>
#include <type_traits>

#include "steadyqn/evaluation.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::detail {

template <class... Types>
struct TypeList {};

template <class F, class T>
constexpr bool takes_pointers = std::is_invocable_r_v<double, F&, const T*, T*>;

// Tries one type at a time, so that a generic lambda is compiled for the first alone.
template <class F, class First, class... Rest>
auto first_accepted_type() {
  if constexpr (takes_pointers<F, First>) {
    return TypeList<First>{};
  } else if constexpr (sizeof...(Rest) > 0) {
    return first_accepted_type<F, Rest...>();
  } else {
    static_assert(takes_pointers<F, First>,
                  "the objective must be double(const T* x, T* g), with T no wider than x, or take an "
                  "Evaluation");
  }
}

/// The types to call F with: those named, none if it takes an Evaluation, or else its own.
template <class F, class Working, class... Named>
auto evaluation_types() {
  if constexpr (sizeof...(Named) > 0 || std::is_invocable_v<F&, Evaluation&>) {
    return TypeList<Named...>{};
  } else {
    return first_accepted_type<F, Working, float, half, bfloat16, ::__half, ::__nv_bfloat16>();
  }
}

template <class... Types>
void require_compiled(const Options& options, TypeList<Types...> /*types*/) {
  if constexpr (sizeof...(Types) > 0) {
    for (const Precision wanted : options.evaluation_precisions) {
      if (((precision_of<Types> != wanted) && ...)) {
        throw Error(ErrorCode::invalid_argument, std::string("the evaluation precision is ") + name(wanted) +
                                                     ", but the objective was compiled for" +
                                                     (... + (std::string(" ") + name(precision_of<Types>))) +
                                                     "; name its types as in minimize<half, float>(...)");
      }
    }
  }
}

/// Completes the options from what the types of the objective and of x say.
template <class... Types>
void deduce_options(Options& options, bool x_on_device, TypeList<Types...> types) {
  if (x_on_device) options.backend = Backend::cuda;
  if (options.evaluation_precisions.empty()) options.evaluation_precisions = {precision_of<Types>...};
  require_compiled(options, types);
}

/// Returns f, or nothing if the objective left it in Evaluation::value().
template <class F, class... Types>
std::optional<double> evaluate(F& objective, Evaluation& evaluation, TypeList<Types...> /*types*/) {
  std::optional<double> f;
  if constexpr (!std::is_invocable_v<F&, Evaluation&>) {
    static_assert((takes_pointers<F, Types> && ...), "the objective does not take every type named");
    const auto call_if_wanted = [&](auto zero) {
      using T = decltype(zero);
      if (!f && precision_of<T> == evaluation.precision())
        f = objective(evaluation.x<T>(), evaluation.gradient<T>());
    };
    (call_if_wanted(Types{}), ...);
  } else if constexpr (std::is_void_v<std::invoke_result_t<F&, Evaluation&>>) {
    objective(evaluation);
  } else {
    f = objective(evaluation);
  }
  return f;
}

}  // namespace steadyqn::detail
