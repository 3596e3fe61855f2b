// Sets options by name, for the front ends that are not C++.
#pragma once

#include <string_view>

#include "steadyqn/options.hpp"

namespace steadyqn::detail {

void set_option(Options& options, std::string_view name, double value);
void set_option(Options& options, std::string_view name, std::string_view value);
void set_vector(Options& options, std::string_view name, Vector value);

}  // namespace steadyqn::detail
