// Each command returns its exit status.
#pragma once

#include <string>

#include "src/runner/command_line.hpp"
#include "src/runner/json.hpp"
#include "src/runner/problems/instance.hpp"
#include "steadyqn/steadyqn.hpp"

namespace runner {

int run(const Arguments& arguments);
int compare(const Arguments& arguments);

/// The solver's options for these arguments, checked, with the backend chosen.
steadyqn::Options resolve_options(const Arguments& arguments);
std::vector<steadyqn::Precision> full_ladder(steadyqn::Precision working);
bool is_constrained(const steadyqn::Options& options);
std::string describe_backend(const steadyqn::Options& options);
std::string describe_ladder(const steadyqn::Options& options);
Json to_json(const Task& task, const steadyqn::Options& options, const steadyqn::Result& result);

/// From now on SIGINT and SIGTERM only set a flag. A second one ends the process.
void catch_interrupts();
bool interrupted();
/// Runs the solver to its end, or to an interrupt.
steadyqn::Result solve(Instance& instance, steadyqn::Solver& solver);

}  // namespace runner
