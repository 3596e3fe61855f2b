#include "steadyqn/names.hpp"

#include <algorithm>
#include <array>
#include <cctype>

#include "src/setup/text.hpp"

namespace steadyqn {
namespace {

constexpr std::array methods{"adaptive", "paper", "paper-ms", "lbfgs", "lbfgs-ms"};
constexpr std::array precisions{"fp64", "fp32", "fp16", "bf16"};
constexpr std::array backends{"cpu", "cuda"};
constexpr std::array engines{"auto", "cublas", "fused"};
constexpr std::array reasons{
    "converged",        "noise_floor",      "max_iterations",        "max_evaluations",
    "time_limit",       "cancelled",        "nonfinite_start",       "inconsistent_gradient",
    "nonfinite_trials", "objective_failed", "backend_failed",        "unbounded",
    "f_settled",        "f_tolerance",      "preconditioner_failed", "infeasible",
    "constraint_lost"};
constexpr std::array scalings{"scalar", "diagonal"};
constexpr std::array constraint_methods{"sqp", "penalty"};

template <class Names, class Enum>
const char* look_up(const Names& names, Enum value) {
  const auto index = static_cast<std::size_t>(value);
  return index < names.size() ? names[index] : "unknown";
}

template <class Enum, class Names>
Enum parse(const Names& names, const char* kind, std::string_view text) {
  std::string wanted(text);
  for (char& c : wanted) c = c == '_' ? '-' : static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  const auto found = std::find(names.begin(), names.end(), wanted);
  if (found != names.end()) return static_cast<Enum>(found - names.begin());
  std::string known;
  for (const char* each : names) known.append(known.empty() ? "" : ", ").append(each);
  detail::fail(ErrorCode::invalid_argument, kind, " is '", text, "', but must be one of ", known);
}

}  // namespace

const char* name(Method method) { return look_up(methods, method); }
const char* name(Precision precision) { return look_up(precisions, precision); }
const char* name(Backend backend) { return look_up(backends, backend); }
const char* name(Engine engine) { return look_up(engines, engine); }
const char* name(Reason reason) { return look_up(reasons, reason); }
const char* name(Scaling scaling) { return look_up(scalings, scaling); }
const char* name(ConstraintMethod method) { return look_up(constraint_methods, method); }

Method parse_method(std::string_view text) { return parse<Method>(methods, "method", text); }
Precision parse_precision(std::string_view text) { return parse<Precision>(precisions, "precision", text); }
Backend parse_backend(std::string_view text) { return parse<Backend>(backends, "backend", text); }
Engine parse_engine(std::string_view text) { return parse<Engine>(engines, "engine", text); }
Scaling parse_scaling(std::string_view text) { return parse<Scaling>(scalings, "scaling", text); }
ConstraintMethod parse_constraint_method(std::string_view text) {
  return parse<ConstraintMethod>(constraint_methods, "constraint_method", text);
}

}  // namespace steadyqn
