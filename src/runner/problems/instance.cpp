#include "src/runner/problems/instance.hpp"

#include <strings.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

#include "kernels/bounds.hpp"

namespace runner {

using steadyqn::Precision;

std::vector<ProblemInfo> catalogue() {
  std::vector<ProblemInfo> list;
  Problems::for_each([&](int, auto p) {
    list.push_back({p.name, p.formula, p.min_size, p.size_multiple, p.has_grid, p.start});
  });
  return list;
}

int find_problem(const std::string& name) {
  std::string known;
  int number = 0;
  for (const ProblemInfo& problem : catalogue()) {
    if (strcasecmp(problem.name, name.c_str()) == 0) return number;
    known.append(number++ == 0 ? "" : ", ").append(problem.name);
  }
  throw std::invalid_argument("problem is '" + name + "', but must be one of " + known);
}

void check_task(const Task& task) {
  const ProblemInfo problem = catalogue().at(static_cast<std::size_t>(task.problem));
  const auto refuse = [&](const std::string& rule) {
    throw std::invalid_argument("n is " + std::to_string(task.n) + ", but must be " + rule + " for " +
                                problem.name);
  };
  if (task.n < problem.min_size) refuse("at least " + std::to_string(problem.min_size));
  if (task.n % problem.size_multiple != 0) refuse("a multiple of " + std::to_string(problem.size_multiple));
  if (task.copies < 1 || task.copies > std::numeric_limits<Index>::max() / task.n) {
    throw std::invalid_argument("copies is " + std::to_string(task.copies) +
                                ", but must be at least 1, with n * copies below 2^63");
  }
  if (!(task.noise >= 0 && std::isfinite(task.noise))) {
    throw std::invalid_argument("noise is " + std::to_string(task.noise) +
                                ", but must be finite and at least 0");
  }
}

steadyqn::Grid squarest_grid(Index n) {
  auto rows = static_cast<Index>(std::sqrt(static_cast<double>(n)));
  while (n % rows != 0) --rows;
  return {{rows, n / rows}};
}

Task with_columns(Task task) {
  if (catalogue().at(static_cast<std::size_t>(task.problem)).has_grid)
    task.columns = squarest_grid(task.n).shape.back();
  return task;
}

Instance::Instance(const Task& task, Precision working, const steadyqn::Options& options)
    : task_(with_columns(task)),
      working_(working),
      machine_(options.backend == steadyqn::Backend::cuda ? make_cuda_machine(options.device)
                                                          : make_cpu_machine(options.threads)) {}

steadyqn::Vector Instance::x() {
  if (!x_) x_ = machine_->allocate(static_cast<std::size_t>(task_.size()) * size_of(working_));
  sums();
  return {x_.get(), task_.size(), working_};
}

Sums* Instance::sums() {
  if (!sums_) sums_ = machine_->allocate(static_cast<std::size_t>(task_.stretches()) * sizeof(Sums));
  return static_cast<Sums*>(sums_.get());
}

// In pieces, so that the host never holds a second x.
steadyqn::Vector Instance::starting_point() {
  const auto start = catalogue()[static_cast<std::size_t>(task_.problem)].start;
  const auto fill_as = [&](auto zero) {
    using T = decltype(zero);
    std::vector<T> piece;
    for (Index begin = 0; begin < task_.size(); begin += static_cast<Index>(piece.size())) {
      piece.resize(static_cast<std::size_t>(std::min<Index>(task_.size() - begin, 1 << 17)));
      Index i = begin;
      for (T& entry : piece) entry = static_cast<T>(start(i++ % task_.n, task_.n));
      machine_->copy(static_cast<T*>(x().data) + begin, piece.data(), piece.size() * sizeof(T));
    }
  };
  working_ == Precision::fp64 ? fill_as(double{}) : fill_as(float{});
  return x();
}

void Instance::operator()(const steadyqn::Evaluation& e) {
  machine_->evaluate({task_, e.index(), e.precision(), e.x<void>(), e.gradient<void>(), e.value(), sums()});
}

Instance::Truth Instance::evaluate_exactly() {
  const auto n = static_cast<std::size_t>(task_.size());
  std::vector<double> point(n);
  if (working_ == Precision::fp64) {
    machine_->copy(point.data(), x().data, n * sizeof(double));
  } else {
    std::vector<float> narrow(n);
    machine_->copy(narrow.data(), x().data, n * sizeof(float));
    std::copy(narrow.begin(), narrow.end(), point.begin());
  }
  Task exact = task_;
  exact.noise = 0;
  Truth truth{0, std::vector<double>(n), std::move(point)};
  std::vector<Sums> partial_sums(static_cast<std::size_t>(exact.stretches()));
  make_cpu_machine(0)->evaluate(
      {exact, 0, Precision::fp64, truth.x.data(), truth.gradient.data(), &truth.f, partial_sums.data()});
  return truth;
}

Instance::Truth Instance::Truth::constrained_by(const steadyqn::Options& options, Precision working) const {
  // In FP32, a variable on a bound lies within one spacing of it.
  const auto reached = [&](double bound, double inwards) {
    return working == Precision::fp32 && std::isfinite(bound) ? bound + inwards * 0x1p-23 * std::abs(bound)
                                                              : bound;
  };
  const steadyqn::kernels::Box<double> box{reached(options.lower.value, 1), reached(options.upper.value, -1),
                                           options.l1.value};
  Truth truth = *this;
  for (std::size_t i = 0; i < x.size(); ++i) {
    truth.f += box.l1 * std::abs(x[i]);
    truth.gradient[i] = steadyqn::kernels::Face<double>(box, x[i], gradient[i], true).v;
  }
  return truth;
}

double Instance::Truth::gradient_norm() const {
  double norm = 0;
  for (const double entry : gradient) norm = std::isnan(entry) ? entry : std::max(norm, std::abs(entry));
  return norm;
}

}  // namespace runner
