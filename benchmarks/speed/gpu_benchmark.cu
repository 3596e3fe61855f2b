// gpu_benchmark N: times an iteration of each engine and precision, a textbook cuBLAS two-loop and a copy,
// with CUDA events; and of each engine on Bratu's problem, with its grid and without. It prints a JSON line
// for each, and fails if solvers that take the same steps disagree on f.
#include <cublas_v2.h>

#include <cstdio>

#include "benchmarks/speed/two_loop.hpp"
#include "examples/cuda_support.cuh"
#include "src/runner/json.hpp"
#include "src/runner/problems/instance.hpp"

namespace bench {
namespace {

using runner::Index;
using steadyqn::Engine;
using steadyqn::Precision;
using support::check;

constexpr int warm_up = memory + 1;
constexpr int iterations = warm_up + 10;
// Where f is compared: the history has wrapped, and no trial has been rejected yet. After a rejection the
// solvers' line searches part ways.
constexpr int compared_iteration = warm_up + 2;

void check(cublasStatus_t status) {
  if (status != CUBLAS_STATUS_SUCCESS) throw std::runtime_error(cublasGetStatusString(status));
}

/// Marks the start and the end of each evaluation on a stream.
class Timeline {
 public:
  explicit Timeline(cudaStream_t stream) : stream_(stream) {}

  void mark() {
    cudaEvent_t event = nullptr;
    check(cudaEventCreate(&event));
    events_.emplace_back(event, cudaEventDestroy);
    check(cudaEventRecord(event, stream_));
  }

  double seconds_after(std::size_t mark) const {
    check(cudaStreamSynchronize(stream_));
    float milliseconds = 0;
    check(cudaEventElapsedTime(&milliseconds, events_.at(mark).get(), events_.at(mark + 1).get()));
    return 1e-3 * static_cast<double>(milliseconds);
  }

  /// Call it after each iteration.
  void count_iteration() {
    if (++iterations_ == warm_up) warm_mark_ = events_.size() - 1;
  }

  /// The time between evaluations, for each iteration after the warm-up. Rejected trials count.
  double solver_seconds() const {
    double total = 0;
    for (std::size_t end = warm_mark_; end + 1 < events_.size(); end += 2) total += seconds_after(end);
    return iterations_ > warm_up ? total / (iterations_ - warm_up) : std::nan("");
  }

 private:
  cudaStream_t stream_;
  std::vector<std::shared_ptr<CUevent_st>> events_;
  int iterations_ = 0;
  std::size_t warm_mark_ = 0;  // the end of the warm-up's last evaluation
};

template <class T>
struct Cublas {
  cublasHandle_t handle;
  cudaStream_t stream;
  Index n;

  template <class Single, class Double>
  static auto pick(Single single, Double wide) {
    return std::get<std::is_same_v<T, double> ? 1 : 0>(std::pair{single, wide});
  }
  T dot(const T* x, const T* y) const {
    T result = 0;
    check(pick(cublasSdot_64, cublasDdot_64)(handle, n, x, 1, y, 1, &result));
    return result;
  }
  void axpy(T a, const T* x, T* y) const {
    check(pick(cublasSaxpy_64, cublasDaxpy_64)(handle, n, &a, x, 1, y, 1));
  }
  void scale(T a, T* x) const { check(pick(cublasSscal_64, cublasDscal_64)(handle, n, &a, x, 1)); }
  void copy(const T* from, T* to) const {
    check(
        cudaMemcpyAsync(to, from, static_cast<std::size_t>(n) * sizeof(T), cudaMemcpyDeviceToDevice, stream));
  }
};

struct Timing {
  double seconds;
  double f;  // at compared_iteration
};

template <class T>
Timing time_textbook(const runner::Task& task) {
  const auto machine = runner::make_cuda_machine(-1);
  cudaStream_t stream = machine->stream();
  cublasHandle_t handle = nullptr;
  check(cublasCreate(&handle));
  const std::shared_ptr<cublasContext> owner(handle, cublasDestroy);
  check(cublasSetStream(handle, stream));

  const auto n = static_cast<std::size_t>(task.n);
  std::vector<std::shared_ptr<T>> storage{support::upload(std::vector<T>(n, 1), stream)};
  std::vector<T*> vectors{storage[0].get()};
  while (vectors.size() < two_loop_vectors)
    vectors.push_back(storage.emplace_back(support::allocate<T>(n)).get());
  const auto value = support::allocate<double>(1);
  const auto sums = support::allocate<runner::Sums>(static_cast<std::size_t>(task.stretches()));
  Timeline timeline(stream);
  double f = 0;
  const auto objective = [&](const T* x, T* g) {
    timeline.mark();
    machine->evaluate({task, 0, steadyqn::precision_of<T>, x, g, value.get(), sums.get()});
    timeline.mark();
    support::copy(&f, value.get(), 1, stream);
    return f;
  };
  double compared_f = NAN;
  two_loop(Cublas<T>{handle, stream, task.n}, vectors, objective, [&, iteration = 0]() mutable {
    timeline.count_iteration();
    if (++iteration == compared_iteration) compared_f = f;
    return iteration < iterations;
  });
  return {timeline.solver_seconds(), compared_f};
}

Timing time_engine(const runner::Task& task, steadyqn::Options options, Engine engine, Precision working,
                   Precision history) {
  options.relative_noise = 0;
  options.gradient_tolerance = 0;
  options.max_iterations = iterations;
  options.backend = steadyqn::Backend::cuda;
  options.engine = engine;
  options.history_precision = history;
  runner::Instance instance(task, working, options);
  Timeline timeline(instance.stream());
  double compared_f = NAN;
  options.callback = [&](const steadyqn::Progress& progress) {
    timeline.count_iteration();
    if (progress.iteration == compared_iteration) compared_f = progress.f;
    return steadyqn::Next::proceed;
  };
  options.stream = instance.stream();
  steadyqn::Solver solver(task.n, working, options);
  solver.start(instance.starting_point());
  const auto objective = [&](const steadyqn::Evaluation& e) {
    timeline.mark();
    instance(e);
    timeline.mark();
  };
  steadyqn::minimize(objective, solver);
  return {timeline.solver_seconds(), compared_f};
}

double copy_bandwidth(std::size_t bytes) {
  const support::Stream stream;
  const auto from = support::allocate<char>(bytes);
  const auto to = support::allocate<char>(bytes);
  check(cudaMemsetAsync(from.get(), 1, bytes, stream));
  Timeline timeline(stream);
  constexpr std::size_t copies = 4;
  for (std::size_t k = 0; k < copies; ++k) {
    check(cudaMemcpyAsync(to.get(), from.get(), bytes, cudaMemcpyDeviceToDevice, stream));
    timeline.mark();
  }
  double shortest = HUGE_VAL;
  for (std::size_t k = 0; k + 1 < copies; ++k) shortest = std::min(shortest, timeline.seconds_after(k));
  return 2 * static_cast<double>(bytes) / shortest;
}

/// Solvers that take the same steps, up to rounding.
class Group {
 public:
  Group(runner::Json common, Precision working) : common_(common.add("working", name(working))) {}

  template <class Time>
  void report(const char* solver, Precision history, double tolerance, Time time) {
    runner::Json row = common_;
    row.add("solver", solver).add("history", name(history));
    try {
      const Timing timing = time();
      if (std::isnan(first_f_)) first_f_ = timing.f;
      agree_ = agree_ && std::abs(timing.f - first_f_) <= tolerance * std::abs(first_f_);
      row.add("seconds", timing.seconds).add("f", timing.f);
    } catch (const std::runtime_error& error) {
      if (std::string_view(error.what()).find("memory") == std::string_view::npos) throw;
      row.add("skipped", error.what());
    }
    std::puts(row.text().c_str());
  }

  bool agree() const { return agree_; }

 private:
  runner::Json common_;
  double first_f_ = NAN;
  bool agree_ = true;
};

bool time_quadratic(runner::Json common, Index n, Precision working) {
  const runner::Task task{runner::find_problem("quadratic"), n};
  steadyqn::Options options;
  options.method = steadyqn::Method::paper;  // takes the textbook's steps
  Group group(common.add("problem", "quadratic"), working);
  group.report("textbook", working, 1e-4, [&] {
    return working == Precision::fp64 ? time_textbook<double>(task) : time_textbook<float>(task);
  });
  group.report("cublas", working, 1e-4,
               [&] { return time_engine(task, options, Engine::cublas, working, working); });
  for (const Precision history : {Precision::fp64, Precision::fp32, Precision::fp16}) {
    if (size_of(history) > size_of(working)) continue;
    group.report("fused", history, history == Precision::fp16 ? 1e-2 : 1e-4,
                 [&] { return time_engine(task, options, Engine::fused, working, history); });
  }
  return group.agree();
}

bool time_bratu(runner::Json common, Index n, bool with_grid) {
  const runner::Task task{runner::find_problem("bratu"), n};
  steadyqn::Options options;
  if (with_grid) options.grids = {runner::squarest_grid(n)};
  constexpr Precision fp64 = Precision::fp64;
  Group group(common.add("problem", with_grid ? "bratu with its grid" : "bratu"), fp64);
  for (const Engine engine : {Engine::cublas, Engine::fused})
    group.report(name(engine), fp64, 1e-4, [&] { return time_engine(task, options, engine, fp64, fp64); });
  return group.agree();
}

bool run(Index n) {
  const std::size_t copied = std::min<std::size_t>(80 * static_cast<std::size_t>(n), std::size_t{1} << 30);
  runner::Json common;
  common.add("device", steadyqn::system_info().devices.at(0))
      .add("n", n)
      .add("copy_bytes_per_second", copy_bandwidth(copied));
  bool agree = true;
  for (const Precision working : {Precision::fp64, Precision::fp32})
    agree &= time_quadratic(common, n, working);
  for (const bool with_grid : {false, true}) agree &= time_bratu(common, n, with_grid);
  return agree;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
  try {
    if (bench::run(argc > 1 ? std::stoll(argv[1]) : 1 << 23)) return 0;
    std::fputs("gpu_benchmark: the solvers disagree on f\n", stderr);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "gpu_benchmark: %s\n", error.what());
  }
  return 1;
}
