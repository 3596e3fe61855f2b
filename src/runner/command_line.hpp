#pragma once

#include <optional>
#include <string>
#include <vector>

#include "src/runner/problems/job.hpp"
#include "steadyqn/options.hpp"

namespace runner {

struct Arguments {
  std::string command;
  Task task;
  steadyqn::Precision working = steadyqn::Precision::fp64;
  steadyqn::Options options;
  std::optional<steadyqn::Backend> backend;  // none means the GPU if there is one
  std::optional<steadyqn::Method> method;
  steadyqn::Grid grid;  // no shape means the problem's own, if it has one
  bool without_grid = false;
  std::optional<int> cell_base;
  bool ladder = false;
  bool json = false;
  std::string trace;
  bool start_row = false;
  std::string checkpoint;
  double checkpoint_seconds = 600;
  std::string resume;
};

/// Prints the help and exits on --help. Exits with status 2, or throws, on a mistake.
Arguments parse_command_line(int argc, char** argv);

}  // namespace runner
