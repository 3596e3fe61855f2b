#include "src/setup/named_options.hpp"

#include <cmath>
#include <limits>
#include <type_traits>

#include "src/setup/text.hpp"
#include "steadyqn/names.hpp"

namespace steadyqn::detail {
namespace {

template <class Visit>
void for_each_number(Options& o, Visit visit) {
  visit("memory", o.memory);
  visit("gradient_tolerance", o.gradient_tolerance);
  visit("relative_gradient_tolerance", o.relative_gradient_tolerance);
  visit("max_iterations", o.max_iterations);
  visit("max_evaluations", o.max_evaluations);
  visit("max_seconds", o.max_seconds);
  visit("patience", o.patience);
  visit("relative_noise", o.relative_noise);
  visit("absolute_noise", o.absolute_noise);
  visit("first_step", o.first_step);
  visit("max_step", o.max_step);
  visit("f_tolerance", o.f_tolerance);
  visit("max_trials", o.max_trials);
  visit("check_projection", o.check_projection);
  visit("lower", o.lower);
  visit("upper", o.upper);
  visit("l1", o.l1);
  visit("diagonal_preconditioner", o.diagonal_preconditioner);
  visit("threads", o.threads);
  visit("device", o.device);
  visit("constants.armijo", o.constants.armijo);
  visit("constants.min_shrink", o.constants.min_shrink);
  visit("constants.max_shrink", o.constants.max_shrink);
  visit("constants.theta_min", o.constants.theta_min);
  visit("constants.theta_max", o.constants.theta_max);
  visit("constants.gradient_weight", o.constants.gradient_weight);
  visit("constants.varsigma", o.constants.varsigma);
  visit("constants.restart_decrease", o.constants.restart_decrease);
  visit("constants.min_curvature", o.constants.min_curvature);
  visit("constants.max_curvature", o.constants.max_curvature);
}

// A count beyond the type, infinity included, is as good as no limit.
template <class Integer>
Integer to_integer(std::string_view name, double value) {
  using Limits = std::numeric_limits<Integer>;
  if (value != std::floor(value) || value < static_cast<double>(Limits::min())) {
    fail(ErrorCode::invalid_argument, name, " is ", value, ", but must be a whole number in its range");
  }
  return value >= static_cast<double>(Limits::max()) ? Limits::max() : static_cast<Integer>(value);
}

}  // namespace

void set_option(Options& options, std::string_view name, double value) {
  bool found = false;
  for_each_number(options, [&](std::string_view candidate, auto& field) {
    using Field = std::remove_reference_t<decltype(field)>;
    if (candidate != name) return;
    found = true;
    if constexpr (std::is_integral_v<Field>) {
      field = to_integer<Field>(name, value);
    } else {
      field = value;
    }
  });
  if (name == "gradient_tolerance") options.gradient_tolerance_is_given = true;
  if (found) return;
  std::string known;
  for_each_number(options,
                  [&](const char* each, auto&) { known.append(known.empty() ? "" : ", ").append(each); });
  fail(ErrorCode::invalid_argument, "no numeric option is named '", name, "'; there are ", known);
}

void set_option(Options& options, std::string_view name, std::string_view value) {
  if (name == "method") {
    options.method = parse_method(value);
  } else if (name == "label") {
    options.label = value;
  } else if (name == "backend") {
    options.backend = parse_backend(value);
  } else if (name == "engine") {
    options.engine = parse_engine(value);
  } else if (name == "scaling") {
    options.scaling = parse_scaling(value);
  } else if (name == "constraint_method") {
    options.constraint_method = parse_constraint_method(value);
  } else if (name == "history_precision") {
    options.history_precision = parse_precision(value);
  } else if (name == "evaluation_precisions") {
    std::vector<Precision> ladder;
    for (std::size_t comma = 0; comma != std::string_view::npos; value.remove_prefix(comma + 1)) {
      comma = value.find(',');
      ladder.push_back(parse_precision(value.substr(0, comma)));
    }
    options.evaluation_precisions = std::move(ladder);
  } else {
    fail(ErrorCode::invalid_argument, "no text option is named '", name,
         "'; there are method, label, backend, engine, scaling, constraint_method, history_precision, "
         "evaluation_precisions");
  }
}

void set_vector(Options& options, std::string_view name, Vector value) {
  if (name == "lower") {
    options.lower = value;
  } else if (name == "upper") {
    options.upper = value;
  } else if (name == "l1") {
    options.l1 = value;
  } else if (name == "diagonal_preconditioner") {
    options.diagonal_preconditioner = value;
  } else {
    fail(ErrorCode::invalid_argument, "no vector option is named '", name,
         "'; there are lower, upper, l1, diagonal_preconditioner");
  }
}

}  // namespace steadyqn::detail
