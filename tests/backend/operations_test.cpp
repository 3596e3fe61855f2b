// Each vector operation against a plain serial loop, in every combination of precisions.
#include "src/backend/backend.hpp"
#include "src/cpu/cpu_backend.hpp"
#include "tests/support/functions.hpp"

namespace steadyqn::cpu {

// The AVX-512 passes' width without their instructions, so that any processor can check their logic.
Passes wide_passes(Precision working, Precision history);

}  // namespace steadyqn::cpu

namespace rig {
namespace {

namespace record = kernels::record;

class Bench {
 public:
  Bench(std::size_t n, Precision working, const Options& options, const cpu::InstructionSet& instructions)
      : setup_(static_cast<std::int64_t>(n), working, options),
        layout_(setup_),
        length_(static_cast<std::size_t>(layout_.length)),
        where_(options.backend),
        evaluation_(setup_.ladder().back()),
        memory_(allocate(where_, layout_.bytes())),
        backend_(where_ == Backend::cuda ? detail::make_cuda_backend(setup_, layout_)
                                         : std::make_unique<cpu::CpuBackend>(setup_, layout_, instructions)) {
    backend_->attach(at(0));
    x_ = fill(layout_.x[0], working, 1);
    trial_ = fill(layout_.x[1], working, 1);
    g_ = fill(layout_.gradient[0], evaluation_, 3);
    h_ = fill(layout_.gradient[1], evaluation_, 3);
    for (int j = 0; j < 2 * options.memory; ++j)
      columns_.push_back(fill(column_offset(j), setup_.history, 100));
    r_ = plus(in(evaluation_, trial_), -1, in(evaluation_, x_));
  }

  void check_probe() {
    auto* results = reinterpret_cast<double*>(at(layout_.reduction));
    backend_->probe({step(), 0.5, 4, nullptr, 1.25, 2, results});
    const Values found = read(where_, results, record::size, Precision::fp64);
    const Values s = plus(trial_, -1, x_);
    const Values y = plus(h_, -1, g_);
    const Values e = plus(r_, -1, s);
    const double tolerance = precision_of_sums(setup_.working);
    const auto expect_sum = [&](int field, double scale, const Values& a, const Values& b) {
      EXPECT_NEAR(found[field] / scale, dot(a, b), tolerance * std::sqrt(dot(a, a) * dot(b, b)))
          << "field " << field;
    };
    expect_sum(record::gs, 2, g_, s);
    expect_sum(record::hs, 2, h_, s);
    expect_sum(record::ss, 0.25, s, s);
    expect_sum(record::hh, 16, h_, h_);
    expect_sum(record::ry, 2, r_, y);
    expect_sum(record::yy, 16, y, y);
    expect_sum(record::gr, 2, g_, r_);
    expect_sum(record::rr, 0.25, r_, r_);
    EXPECT_NEAR(found[record::ee] / 0.25, dot(e, e), 0.01 * dot(e, e));
    EXPECT_EQ(found[record::max_r], rounded(max_distance(r_), setup_.working));
    EXPECT_EQ(found[record::max_y], rounded(max_distance(y), setup_.working));
    EXPECT_EQ(found[record::max_h], max_distance(h_));
    EXPECT_EQ(found[record::value], 1.25);
    EXPECT_EQ(found[record::signals], 2);
  }

  void check_project(int slot) {
    auto* results = reinterpret_cast<double*>(at(layout_.reduction));
    backend_->project({step(), history(), slot, 64, 8, 0.5, 16, results});
    const Values zero(length_);
    const Values s = plus(zero, 64, r_);
    const Values y = plus(plus(zero, 8, plus(h_, -1, g_)), 0.5, s);
    for (int j = 0; j < history().columns; ++j) {
      const Values stored = read(where_, at(column_offset(j)), length_, setup_.history);
      const bool is_new = j / 2 == slot;
      const double rounding =
          setup_.history == Precision::fp16 ? 0.07 : 128 * precision_of_sums(setup_.history);
      EXPECT_LE(max_difference(stored, !is_new ? columns_[j] : j % 2 == 0 ? s : y), is_new ? rounding : 0);
      columns_[j] = stored;
    }
    const Values dots = read(where_, results, 3 * columns_.size(), Precision::fp64);
    const std::size_t first = 2 * static_cast<std::size_t>(slot);
    const Values operands[] = {columns_[first], columns_[first + 1], plus(zero, 16, h_)};
    for (std::size_t i = 0; i < dots.size(); ++i) {
      const Values& a = columns_[i / 3];
      const Values& b = operands[i % 3];
      EXPECT_NEAR(dots[i], dot(a, b), precision_of_sums(setup_.history) * std::sqrt(dot(a, a) * dot(b, b)))
          << i;
    }
  }

  void check_combine() {
    const Values c = random_values(2 + columns_.size(), random_);
    const kernels::Direction direction{reinterpret_cast<double*>(at(layout_.recursion)),
                                       reinterpret_cast<float*>(at(layout_.direction_fp32))};
    write(where_, direction.fp64, c, Precision::fp64);
    write(where_, direction.fp32, c, Precision::fp32);
    void* narrow = evaluation_ == setup_.working ? nullptr : at(layout_.rounded_x);
    backend_->combine({layout_.length, evaluation_, history(), direction, 0.3, 8, at(layout_.x[0]),
                       at(layout_.gradient[0]), at(layout_.x[1]), narrow});
    Values d = plus(Values(length_), 8 * c[0], g_);
    for (std::size_t j = 0; j < columns_.size(); ++j) d = plus(d, c[2 + j], columns_[j]);
    const Values found = read(where_, at(layout_.x[1]), length_, setup_.working);
    EXPECT_LE(max_difference(found, plus(x_, 0.3 * c[1], d)), 100 * precision_of_sums(setup_.history));
    if (narrow == nullptr) return;
    EXPECT_EQ(read(where_, narrow, length_, evaluation_), in(evaluation_, found));
    backend_->round({layout_.length, evaluation_, at(layout_.x[0]), narrow});
    EXPECT_EQ(read(where_, narrow, length_, evaluation_), in(evaluation_, x_));
  }

 private:
  static double precision_of_sums(Precision type) { return type == Precision::fp64 ? 1e-14 : 2e-6; }

  static Values in(Precision precision, Values values) {
    for (double& value : values) value = rounded(value, precision);
    return values;
  }

  std::byte* at(std::size_t offset) const {
    const auto address = reinterpret_cast<std::uintptr_t>(memory_.get());
    return static_cast<std::byte*>(memory_.get()) +
           (detail::round_up<std::uintptr_t>(address, 256) - address) + offset;
  }

  Values fill(std::size_t offset, Precision precision, double size) {
    Values values = in(precision, random_values(static_cast<std::size_t>(setup_.n), random_, size));
    values.resize(length_);
    write(where_, at(offset), values, precision);
    return values;
  }

  std::size_t column_offset(int j) const {
    return layout_.history + static_cast<std::size_t>(j * layout_.stride) * size_of(setup_.history);
  }
  kernels::History history() const {
    return {at(layout_.history), layout_.stride, 2 * setup_.options.memory};
  }
  kernels::Step step() const {
    return {layout_.length,         evaluation_, at(layout_.x[0]), at(layout_.x[1]), at(layout_.gradient[0]),
            at(layout_.gradient[1])};
  }

  std::mt19937 random_{3};
  detail::Setup setup_;
  detail::Layout layout_;
  std::size_t length_;
  Backend where_;
  Precision evaluation_;
  std::shared_ptr<void> memory_;
  std::unique_ptr<detail::VectorBackend> backend_;
  Values x_, trial_, g_, h_, r_;
  std::vector<Values> columns_;
};

class Operations : public OnEveryTarget {
 protected:
  void check(std::size_t n, int memory, const Precisions& precisions) {
    auto sets = cpu::supported_instruction_sets();
    sets.push_back({"wide", cpu::wide_passes});
    if (backend == Backend::cuda) sets.resize(1);
    for (const cpu::InstructionSet& set : sets) {
      SCOPED_TRACE(testing::Message()
                   << precisions << ", n = " << n << ", m = " << memory << ", " << set.name);
      options = precisions.on(GetParam());
      options.memory = memory;
      Bench bench(n, precisions.working, options, set);
      bench.check_probe();
      bench.check_project(memory - 1);
      bench.check_project(memory / 3);
      bench.check_combine();
    }
  }
};

TEST_P(Operations, AgreeWithASerialReference) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    for (const auto& [n, memory] : {std::pair{1, 1}, {31, 3}, {1025, 19}, {13001, 2}})
      check(n, memory, precisions);
  }
}

// Large enough for the CPU's stores to bypass the cache.
TEST_P(Operations, AgreeAtALargeSize) {
  check(600011, 3, {Precision::fp64, Precision::fp64, Precision::fp64});
  if (GetParam().engine != Engine::cublas)
    check(1100003, 2, {Precision::fp64, Precision::fp64, Precision::fp16});
}

RUN_ON_EVERY_TARGET(Operations);

}  // namespace
}  // namespace rig
