// An objective takes one of three forms:
//
//     double objective(const T* x, T* g);     returns f; T is the evaluation precision
//     double objective(const Evaluation& e);  returns f
//     void objective(const Evaluation& e);    leaves f in e.value()
//
// For a templated objective, name the types: minimize<half>(...) evaluates in FP16, and
// minimize<half, float, double>(...) climbs that ladder.
#pragma once

#include <cstdint>
#include <type_traits>
#include <utility>

#include "steadyqn/objective.hpp"
#include "steadyqn/solver.hpp"

namespace steadyqn {
namespace detail {

template <class F, class Types>
Result run(Solver& solver, F& objective, Types types) {
  require_compiled(solver.options(), types);
  while (auto evaluation = solver.ask()) {
    std::optional<double> f;
    try {
      f = evaluate(objective, *evaluation, types);
    } catch (...) {
      try {
        solver.tell_failure();
      } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the objective's exception is the cause
      }
      throw;
    }
    f ? solver.tell(*f) : solver.tell();
  }
  return solver.finish();
}

template <class... Named, class F, class T>
Result minimize(F& objective, T* x, std::int64_t n, Options options, bool x_on_device) {
  static_assert(is_one_of<T, double, float>, "x must be a writable vector of double or float");
  const auto types = evaluation_types<F, T, Named...>();
  deduce_options(options, x_on_device, types);
  Solver solver(n, precision_of<T>, options);
  solver.start({x, n});
  return run(solver, objective, types);
}

}  // namespace detail

/// Minimizes from the n values at x and leaves the result there. If anything throws, x holds the best
/// accepted point.
template <class... Types, class F, class T>
Result minimize(F&& objective, T* x, std::int64_t n, Options options = {}) {
  return detail::minimize<Types...>(objective, x, n, std::move(options), false);
}

/// The same for a container. A thrust::device_vector selects the CUDA backend.
template <class... Types, class F, class Container, class = decltype(std::declval<Container&>().data())>
Result minimize(F&& objective, Container& x, Options options = {}) {
  return detail::minimize<Types...>(objective, detail::raw_data(x), static_cast<std::int64_t>(x.size()),
                                    std::move(options), detail::is_device_container<Container>);
}

/// Runs a solver that was started or loaded to its end.
template <class... Types, class F>
Result minimize(F&& objective, Solver& solver) {
  return detail::run(solver, objective, detail::evaluation_types<F, double, Types...>());
}

}  // namespace steadyqn
