#include "tests/support/rig.hpp"

#include <cstdlib>

namespace rig {
namespace {

template <class Use>
auto with_type(Precision precision, Use use) {
  switch (precision) {
    case Precision::fp32: return use(float{});
    case Precision::fp16: return use(half{});
    case Precision::bf16: return use(bfloat16{});
    case Precision::fp64: break;
  }
  return use(double{});
}

// By way of FP32, as the library rounds.
template <class T>
T narrowed(double value) {
  return sizeof(T) == 8 ? T(value) : T(static_cast<float>(value));
}

}  // namespace

Options Target::options() const {
  Options result;
  result.backend = backend;
  result.engine = engine;
  return result;
}

double rounded(double value, Precision precision) {
  return with_type(precision,
                   [&](auto zero) { return static_cast<double>(narrowed<decltype(zero)>(value)); });
}

Values read(Backend backend, const void* from, std::size_t n, Precision precision, CUstream_st* stream) {
  return with_type(precision, [&](auto zero) {
    std::vector<decltype(zero)> stored(n);
    if (n > 0) transfer(backend, stored.data(), from, n * sizeof zero, stream);
    return Values(stored.begin(), stored.end());
  });
}

void write(Backend backend, void* to, const Values& values, Precision precision, CUstream_st* stream) {
  with_type(precision, [&](auto zero) {
    std::vector<decltype(zero)> stored(values.size());
    std::transform(values.begin(), values.end(), stored.begin(), narrowed<decltype(zero)>);
    if (!values.empty()) transfer(backend, to, stored.data(), stored.size() * sizeof zero, stream);
  });
}

Array::Array(Backend backend, const Values& values, Precision precision, std::size_t offset)
    : backend_(backend),
      memory_(allocate(backend, (values.size() + offset) * size_of(precision))),
      view_(static_cast<char*>(memory_.get()) + offset * size_of(precision),
            static_cast<std::int64_t>(values.size()), precision) {
  write(backend, view_.data, values, precision);
}

Values Array::values() const {
  return read(backend_, view_.data, static_cast<std::size_t>(view_.size), view_.precision);
}

double answer(Backend backend, const Function& function, const Evaluation& e) {
  const Values x = read(backend, e.x<void>(), static_cast<std::size_t>(e.size()), e.precision(), e.stream());
  Values g(x.size());
  const double f = function(x, g);
  write(backend, e.gradient<void>(), g, e.precision(), e.stream());
  return f;
}

Result run(Solver& solver, const Function& function) {
  return minimize([&](const Evaluation& e) { return answer(solver.options().backend, function, e); }, solver);
}

Outcome solve(const Function& function, const Values& x0, const Options& options, Precision working) {
  const Array x(options.backend, x0, working);
  Solver solver(x.view().size, working, options);
  solver.start(x.view());
  const Result result = run(solver, function);
  const Array gradient(options.backend, Values(x0.size()), result.precision);
  solver.copy_gradient(gradient.view());
  return {result, x.values(), gradient.values()};
}

Folder::Folder() {
  std::string name = std::filesystem::temp_directory_path() / "steadyqn-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw std::runtime_error("cannot make a temporary folder");
  path_ = name;
}

Folder::~Folder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

Options Precisions::on(const Target& target) const {
  Options options = target.options();
  options.evaluation_precisions = {evaluation};
  options.history_precision = history;
  return options;
}

std::ostream& operator<<(std::ostream& out, const Precisions& p) {
  return out << "working " << name(p.working) << ", evaluation " << name(p.evaluation) << ", history "
             << name(p.history);
}

std::vector<Precisions> all_precisions(const Target& target) {
  std::vector<Precisions> list;
  for (const Precision working : {Precision::fp64, Precision::fp32}) {
    for (const Precision evaluation : {Precision::fp64, Precision::fp32, Precision::fp16, Precision::bf16}) {
      for (const Precision history : {Precision::fp64, Precision::fp32, Precision::fp16}) {
        if (std::max(size_of(evaluation), size_of(history)) > size_of(working)) continue;
        if (target.engine != Engine::cublas || history == working)
          list.push_back({working, evaluation, history});
      }
    }
  }
  return list;
}

}  // namespace rig
