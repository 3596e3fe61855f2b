// old_program cpu|cuda: built against the headers of an earlier release, and run on today's library. It
// checks that the library keeps within that release's Options, Result and Communicator.
// The cuda backend needs the emulator with EMULATOR_UNIFIED=1.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <steadyqn/steadyqn.hpp>
#include <vector>

namespace {

void expect(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "old_program: not true: %s\n", what);
  std::exit(1);
}

/// An object, and after it bytes that are nonsense to read and that show a write.
template <class T>
class Fenced {
 public:
  template <class Make>
  explicit Fenced(Make make) {
    bytes_.fill(fence);
    object_ = new (bytes_.data()) T(make());
  }
  Fenced(const Fenced&) = delete;
  Fenced& operator=(const Fenced&) = delete;
  ~Fenced() {
    expect(std::all_of(bytes_.begin() + sizeof(T), bytes_.end(), [](auto each) { return each == fence; }),
           "nothing is written past the end of an object");
    object_->~T();
  }
  T& operator*() const { return *object_; }
  T* operator->() const { return object_; }

 private:
  static constexpr unsigned char fence = 0xa5;
  alignas(T) std::array<unsigned char, sizeof(T) + 512> bytes_;
  T* object_;
};

class OneRank : public steadyqn::Communicator {
 public:
  // These take the places of the functions that Communicator has gained since.
  virtual void first_of_its_own() { expect(false, "no later function of Communicator is called"); }
  virtual void second_of_its_own() { first_of_its_own(); }
  virtual void third_of_its_own() { first_of_its_own(); }

  int rank() const override { return 0; }
  int size() const override { return 1; }
  void all_gather(const double* mine, double* all, std::size_t count) override {
    std::copy_n(mine, count, all);
  }
};

constexpr int n = 10;

// Its minimum is 0, at xᵢ = i.
double objective(const double* x, double* g) {
  double f = 0;
  for (int i = 0; i < n; ++i) {
    g[i] = (i + 1) * (x[i] - i);
    f += g[i] * (x[i] - i) / 2;
  }
  return f;
}

void solve(const steadyqn::Options& options, double expected_f, [[maybe_unused]] int expected_on_bound) {
  std::vector<double> x(n);
  steadyqn::Solver solver(n, steadyqn::Precision::fp64, options);
  solver.start(x);
  while (const auto e = solver.ask()) solver.tell(objective(e->x<double>(), e->gradient<double>()));
  const Fenced<steadyqn::Result> result([&] { return solver.finish(); });
  expect(result->converged() && std::abs(result->f - expected_f) < 1e-8, "it finds the minimum");
  expect(result->workspace_bytes == workspace_bytes(n, steadyqn::Precision::fp64, options),
         "the size is as promised");
#if __has_include(<steadyqn/preconditioning.hpp>)
  expect(result->variables_on_bound == expected_on_bound, "the variables on a bound are counted");
  expect(solver.options().max_trials == options.max_trials, "the last option comes back");
#endif
  expect(solver.options().communicator == options.communicator, "the communicator comes back");
  expect(solver.options().label == options.label, "the label comes back");

  solver.save("old_program.checkpoint");
  steadyqn::Solver loaded = steadyqn::Solver::load("old_program.checkpoint", x, options);
  expect(steadyqn::minimize(objective, loaded).f == result->f, "its checkpoint loads");
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  OneRank rank;
  const Fenced<steadyqn::Options> options([] { return steadyqn::Options(); });
  options->backend = steadyqn::parse_backend(argv[1]);
  options->communicator = &rank;
  options->label = "short";  // which a std::string keeps inside itself
  solve(*options, 0, 0);
  const Fenced<steadyqn::GradientCheck> check(
      [&] { return steadyqn::check_gradient(objective, std::vector<double>(n), *options); });
  expect(check->passed() && check->message.find("agrees") != std::string::npos, "the gradient passes");

#if __has_include(<steadyqn/preconditioning.hpp>)  // from release 1.1 on
  int calls = 0;
  options->preconditioner = [&](const steadyqn::Preconditioning& p) {
    for (int i = 0; i < n; ++i) p.r<double>()[i] = p.q<double>()[i] / (i + 1);
    ++calls;
  };
  solve(*options, 0, 0);
  expect(calls > 0, "the preconditioner is called");
  options->preconditioner = nullptr;
  options->upper = 6.5;
  options->max_trials = 77;
  solve(*options, (8 * 0.25 + 9 * 2.25 + 10 * 6.25) / 2, 3);
#endif
#if __has_include(<steadyqn/geometry.hpp>)  // from release 1.2 on
  options->grids = {{{2, 2}, {}, {}, 0}};
  options->points = steadyqn::Points{{0, 1, 2, 3, 4, 5}, 1, 1, 4};
  solve(*options, (8 * 0.25 + 9 * 2.25 + 10 * 6.25) / 2, 3);
#endif
  const Fenced<steadyqn::SystemInfo> system(steadyqn::system_info);
  std::printf("an old program runs on the %s backend of steadyqn %s\n", argv[1], system->version.c_str());
}
