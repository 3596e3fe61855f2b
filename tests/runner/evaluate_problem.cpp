// For the Python tests: evaluate_problem NAME PRECISION native|simulate reads x from the standard input,
// and prints the problem's start, and f and the gradient at x, as JSON.
#include <iostream>
#include <iterator>

#include "src/runner/json.hpp"
#include "src/runner/problems/instance.hpp"
#include "tests/support/rig.hpp"

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const rig::Values x(std::istream_iterator<double>(std::cin), {});
  runner::Task task;
  task.problem = runner::find_problem(argv[1]);
  task.n = static_cast<runner::Index>(x.size());
  task.simulate = std::string(argv[3]) == "simulate";
  steadyqn::Options options = rig::targets().front().options();
  const steadyqn::Precision precision = steadyqn::parse_precision(argv[2]);
  options.evaluation_precisions = {precision};

  runner::Instance instance(task, steadyqn::Precision::fp64, options);
  options.stream = instance.stream();
  const auto read = [&](const void* from, std::size_t n, steadyqn::Precision type) {
    return rig::read(options.backend, from, n, type, options.stream);
  };
  runner::Json json;
  json.add("start", read(instance.starting_point().data, x.size(), steadyqn::Precision::fp64));
  rig::write(options.backend, instance.x().data, x, steadyqn::Precision::fp64, options.stream);
  steadyqn::Solver solver(task.n, steadyqn::Precision::fp64, options);
  solver.start(instance.x());
  if (const auto e = solver.ask()) {
    instance(*e);
    json.add("f", read(e->value(), 1, steadyqn::Precision::fp64)[0]);
    json.add("gradient", read(e->gradient<void>(), x.size(), precision));
  }
  std::cout << json.text() << '\n';
}
