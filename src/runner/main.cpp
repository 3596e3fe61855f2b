#include <cstdio>
#include <exception>
#include <new>

#include "src/runner/commands.hpp"

namespace runner {
namespace {

int list(const Arguments& arguments) {
  std::vector<Json> rows;
  for (const ProblemInfo& problem : catalogue()) {
    rows.push_back(Json()
                       .add("name", problem.name)
                       .add("formula", problem.formula)
                       .add("min_n", problem.min_size)
                       .add("n_multiple_of", problem.size_multiple));
    if (!arguments.json) std::printf("%-10s %s\n", problem.name, problem.formula);
  }
  if (arguments.json) std::puts(Json().add("problems", rows).text().c_str());
  return 0;
}

int info(const Arguments& arguments) {
  const steadyqn::SystemInfo system = steadyqn::system_info();
  if (arguments.json) {
    std::puts(Json()
                  .add("version", system.version)
                  .add("instruction_set", system.instruction_set)
                  .add("threads", system.threads)
                  .add("built_with_cuda", system.built_with_cuda)
                  .add("devices", system.devices)
                  .text()
                  .c_str());
    return 0;
  }
  std::printf("steadyqn %s\ncpu backend:  %s, %d threads\n", system.version.c_str(),
              system.instruction_set.c_str(), system.threads);
  if (system.devices.empty()) std::printf("cuda backend: unavailable (%s)\n", system.why_no_devices.c_str());
  for (std::size_t i = 0; i < system.devices.size(); ++i) {
    std::printf("cuda backend: device %d, %s\n", system.device_numbers[i], system.devices[i].c_str());
  }
  return 0;
}

int dispatch_command(const Arguments& arguments) {
  if (arguments.command == "run") return run(arguments);
  if (arguments.command == "compare") return compare(arguments);
  if (arguments.command == "list") return list(arguments);
  if (arguments.command == "info") return info(arguments);
  throw std::invalid_argument("the command is " +
                              (arguments.command.empty() ? "missing" : "'" + arguments.command + "'") +
                              ", but must be run, compare, list or info; see --help");
}

}  // namespace
}  // namespace runner

int main(int argc, char** argv) {
  try {
    const int status = runner::dispatch_command(runner::parse_command_line(argc, argv));
    if (std::fflush(stdout) == 0) return status;
    std::perror("steadyqn: cannot write the output");
  } catch (const std::bad_alloc&) {
    std::fputs("steadyqn: there is too little memory for x\n", stderr);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "steadyqn: %s\n", error.what());
  }
  return 2;
}
