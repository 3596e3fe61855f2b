// write_checkpoints FOLDER: saves each case, and beside it the point that the solver asks for next.
// Built against release 1.0, it wrote tests/data/version1. CI also runs that build on today's library.
// Built against release 1.1 with -DVERSION2, it wrote tests/data/version2, and against 1.2 with
// -DVERSION3, tests/data/version3.
#include <cmath>
#include <cstdio>
#include <fstream>
#include <iomanip>
#include <utility>

#include "../support/threads.hpp"
#if defined(VERSION3)
#include "version3_cases.hpp"
#elif defined(VERSION2)
#include "version2_cases.hpp"
#else
#include "cases.hpp"
#endif

namespace {

using Values = std::vector<double>;

template <class T, class Case>
double rosenbrock(const Case& each, const steadyqn::Evaluation& e, Values& x) {
  x.assign(e.x<T>(), e.x<T>() + e.size());
  Values g(x.size());
  double f = 0;
  for (std::size_t i = 0; i + 1 < x.size(); ++i) {
    const double a = 1 - x[i], b = x[i + 1] - x[i] * x[i];
    f += a * a + 100 * b * b;
    g[i] += -2 * a - 400 * x[i] * b;
    g[i + 1] = 200 * b;
  }
  for (std::size_t i = 0; i < g.size(); ++i) e.gradient<T>()[i] = T(is_fixed(each, i) ? 0 : g[i]);
  return f;
}

template <class Case>
double evaluate(const Case& each, const steadyqn::Evaluation& e, Values& x) {
  switch (e.precision()) {
    case steadyqn::Precision::fp32: return rosenbrock<float>(each, e, x);
    case steadyqn::Precision::fp16: return rosenbrock<steadyqn::half>(each, e, x);
    case steadyqn::Precision::bf16: return rosenbrock<steadyqn::bfloat16>(each, e, x);
    default: return rosenbrock<double>(each, e, x);
  }
}

template <class T, class Case>
void write_case(const Case& each, steadyqn::Communicator& rank, const std::string& path) {
  std::vector<T> x(variables_of(each, rank.rank()), T(-1.2));
  steadyqn::Options options = options_of(each, rank);
  bool accepted = false;
  bool rose = false;
  double f = HUGE_VAL;
  options.callback = [&](const steadyqn::Progress& progress) {
    accepted = true;
    rose = progress.f > std::exchange(f, progress.f);
    return steadyqn::Next::proceed;
  };
  steadyqn::Solver solver(static_cast<std::int64_t>(x.size()), each.working, options);
  solver.start(x);
  Values point;
  for (int done = 0; done < each.evaluations || (each.waits_for_rise ? !rose : accepted && done < 30);
       ++done) {
    accepted = false;
    solver.tell(evaluate(each, solver.ask().value(), point));
  }
  solver.save(path + ".checkpoint");
  evaluate(each, solver.ask().value(), point);
  std::ofstream next(path + ".next");
  for (const double entry : point) next << std::setprecision(17) << entry << '\n';

  // The other calls whose types have grown since.
  const auto objective = [&](const steadyqn::Evaluation& e) { return evaluate(each, e, point); };
  steadyqn::Solver loaded = steadyqn::Solver::load(path + ".checkpoint", x, options);
  const steadyqn::Result result = steadyqn::minimize(objective, loaded);
  steadyqn::check_gradient(objective, x, options);
  if (result.workspace_bytes != workspace_bytes(static_cast<std::int64_t>(x.size()), each.working, options) ||
      !std::isfinite(result.f) || loaded.options().memory != options.memory) {
    throw std::runtime_error("the result of " + path + " is not as its options say");
  }
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
#if defined(VERSION3)
  const auto cases = release::version3_cases();
#elif defined(VERSION2)
  const auto cases = release::version2_cases();
#else
  const auto cases = release::cases();
#endif
  for (std::size_t number = 0; number < cases.size(); ++number) {
    rig::on_ranks(cases[number].ranks, [&](steadyqn::Communicator& rank) {
      const std::string path = std::string(argv[1]) + "/" + release::file_name(number, rank.rank());
      const auto& each = cases[number];
      each.working == steadyqn::Precision::fp64 ? write_case<double>(each, rank, path)
                                                : write_case<float>(each, rank, path);
    });
  }
  std::printf("%zu cases, on steadyqn %s\n", cases.size(), steadyqn::system_info().version.c_str());
}
