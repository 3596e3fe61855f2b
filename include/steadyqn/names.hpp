// The names of the enumerations, as the runner and the Python package spell them.
#pragma once

#include <string_view>

#include "steadyqn/export.h"
#include "steadyqn/options.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn {

STEADYQN_API const char* name(Method method);
STEADYQN_API const char* name(Precision precision);
STEADYQN_API const char* name(Backend backend);
STEADYQN_API const char* name(Engine engine);
STEADYQN_API const char* name(Reason reason);
STEADYQN_API const char* name(Scaling scaling);
STEADYQN_API const char* name(ConstraintMethod method);

/// These ignore letter case and take '_' for '-'. The error for an unknown name lists the known ones.
STEADYQN_API Method parse_method(std::string_view text);
STEADYQN_API Precision parse_precision(std::string_view text);
STEADYQN_API Backend parse_backend(std::string_view text);
STEADYQN_API Engine parse_engine(std::string_view text);
STEADYQN_API Scaling parse_scaling(std::string_view text);
STEADYQN_API ConstraintMethod parse_constraint_method(std::string_view text);

}  // namespace steadyqn
