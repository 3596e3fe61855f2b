#include <omp.h>

#include "src/runner/problems/machine.hpp"

namespace runner {
namespace {

class CpuMachine final : public Machine {
 public:
  explicit CpuMachine(int threads)
      : Machine(std::make_unique<steadyqn::detail::Host>()),
        threads_(threads > 0 ? threads : omp_get_max_threads()) {}

  void evaluate(const Job& job) override {
    dispatch<steadyqn::half, steadyqn::bfloat16>(job, [&](auto problem, auto stored, auto computed) {
      using Problem = decltype(problem);
      sum_stretches(job, evaluate_stretch<Problem, decltype(stored), decltype(computed)>);
      const Index hub = Problem::hub(job.task.n);
      for (Index copy = 0; hub >= 0 && copy < job.task.copies; ++copy)
        write_hub<decltype(stored)>(job, copy, hub);
    });
  }

 private:
  void sum_stretches(const Job& job, Sums (*stretch)(const Job&, Index, Index, Index)) const {
    const Index count = job.task.stretches();
#pragma omp parallel for schedule(static) num_threads(threads_) if (job.task.size() > stretch_length)
    for (Index k = 0; k < count; ++k) job.sums[k] = stretch(job, k, 0, 1);
    double f = 0;
    for (Index k = 0; k < count; ++k) f += job.sums[k].f;
    *job.f = f + job.noise(-1);
  }

  int threads_;
};

}  // namespace

std::unique_ptr<Machine> make_cpu_machine(int threads) { return std::make_unique<CpuMachine>(threads); }

}  // namespace runner
