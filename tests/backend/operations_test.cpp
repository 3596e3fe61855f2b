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
namespace projection = kernels::projection;

// With bounds, the box is [lower, 0.5] and the L1 weight is 0.25. Both types hold all its values.
class Bench {
 public:
  Bench(std::size_t n, Precision working, const Options& options, const cpu::InstructionSet& instructions)
      : setup_(static_cast<std::int64_t>(n), working, options),
        layout_(setup_),
        length_(static_cast<std::size_t>(layout_.length)),
        where_(options.backend),
        evaluation_(setup_.ladder().back()),
        pairs_(options.memory),
        memory_(allocate(where_, layout_.bytes())),
        backend_(where_ == Backend::cuda ? detail::make_cuda_backend(setup_, layout_)
                                         : std::make_unique<cpu::CpuBackend>(setup_, layout_, instructions)) {
    backend_->attach(at(0));
    lower_ = each([&](std::size_t i) {
      return !setup_.has_bounds() ? -HUGE_VAL : i % 3 == 0 ? -0.75 : -0.25;
    });
    if (setup_.has_bounds()) write(where_, at(layout_.lower), lower_, working);
    x_ = put(layout_.x[0], working, point());
    trial_ = put(layout_.x[1], working, point());
    g_ = put(layout_.gradient[0], evaluation_, random(3));
    h_ = put(layout_.gradient[1], evaluation_, random(3));
    for (int j = 0; j < 2 * pairs_; ++j)
      columns_.push_back(put(column_offset(j), setup_.history, random(100)));
    diagonal_ = put(layout_.diagonal, Precision::fp32, plus(Values(length_, 2), 1, random(1)));
    change_sums_ = put(layout_.change_sums, Precision::fp32, plus(Values(length_, 2), 1, random(1)));
    s_ = plus(trial_, -1, x_);
    r_ = plus(in(evaluation_, trial_), -1, in(evaluation_, x_));
    y_ = each([&](std::size_t i) { return setup_.has_bounds() && s_[i] == 0 ? 0 : h_[i] - g_[i]; });
    v_ = each(
        [&](std::size_t i) { return is_held(i, trial_[i], h_[i]) ? 0 : h_[i] + slope(trial_[i], h_[i]); });
  }

  void check_probe() {
    backend_->probe({step(), 0.5, 4, nullptr, 1.25, 2, doubles(layout_.record)});
    const Values found = get(layout_.record, record::size);
    const Values e = plus(r_, -1, s_);
    const Values slopes = each([&](std::size_t i) { return slope(x_[i], g_[i]); });
    const auto expect_sum = [&](int field, double scale, const Values& a, const Values& b) {
      expect_dot(found[field] / scale, a, b, setup_.working, field);
    };
    expect_sum(record::gs, 2, plus(g_, 1, slopes), s_);
    expect_sum(record::hs, 2, plus(h_, 1, slopes), s_);
    expect_sum(record::ss, 0.25, s_, s_);
    expect_sum(record::hh, 16, v_, v_);
    expect_sum(record::ry, 2, r_, y_);
    expect_sum(record::yy, 16, y_, y_);
    expect_sum(record::gr, 2, plus(g_, 1, slopes), r_);
    expect_sum(record::rr, 0.25, r_, r_);
    expect_sum(record::l1_term, 1, in(evaluation_, trial_),
               each([&](std::size_t i) { return slope(trial_[i], 0); }));
    const Values on_bound =
        each([&](std::size_t i) { return trial_[i] == lower_[i] || trial_[i] == upper(); });
    EXPECT_EQ(found[record::on_bound], dot(on_bound, on_bound));
    EXPECT_NEAR(found[record::ee] / 0.25, dot(e, e), 0.01 * dot(e, e));
    EXPECT_EQ(found[record::max_r], rounded(max_distance(r_), setup_.working));
    EXPECT_EQ(found[record::max_y], rounded(max_distance(y_), setup_.working));
    EXPECT_EQ(found[record::max_h], rounded(max_distance(v_), setup_.working));
    EXPECT_EQ(found[record::value], 1.25);
    EXPECT_EQ(found[record::signals], 2);
  }

  void check_project(int slot) {
    const kernels::Diagonal diagonal{floats(layout_.diagonal), floats(layout_.change_sums), 1e-3, 2e-3};
    void* projected = at(layout_.remainder);
    backend_->project(
        {step(), history(), slot, true, 64, 8, 0.5, 16, diagonal, projected, doubles(layout_.reduction)});
    const Values s = times(64, r_);
    const Values y = plus(times(8, y_), 0.5, s);
    for (int j = 0; j < 2 * pairs_; ++j) {
      const Values stored = get(column_offset(j), length_, setup_.history);
      const bool is_new = j / 2 == slot;
      const double rounding =
          setup_.history == Precision::fp16 ? 0.07 : 128 * precision_of_sums(setup_.history);
      EXPECT_LE(max_difference(stored, !is_new ? columns_[j] : j % 2 == 0 ? s : y), is_new ? rounding : 0);
      columns_[j] = stored;
    }
    EXPECT_LE(max_difference(get(layout_.remainder, length_, setup_.working), times(16, v_)), 1e-5);
    check_learning(s, y);

    const Values dots = get(layout_.reduction, projection::count(pairs_));
    const std::size_t first = 2 * static_cast<std::size_t>(slot);
    const Values operands[] = {times(16, v_), columns_[first + 1], columns_[first]};
    for (int i = 0; i < 3 * pairs_; ++i) {
      expect_dot(dots[i], columns_[2 * static_cast<std::size_t>(i % pairs_)], operands[i / pairs_],
                 setup_.history, i);
    }
    for (const auto& [which, a, b] :
         {std::tuple{projection::yDy, 1, 1}, {projection::sDy, 2, 1}, {projection::sDs, 2, 2}}) {
      const Values scaled = each([&, a = a](std::size_t i) { return diagonal_[i] * operands[a][i]; });
      expect_dot(dots[3 * pairs_ + which], scaled, operands[b], setup_.history, which);
    }
  }

  void check_precondition(bool is_shifted) {
    const int count = is_shifted ? 2 * pairs_ : pairs_;
    const Values c = put_coefficients(layout_.column_weights, count);
    const auto column = [&](int j) { return columns_[is_shifted ? j : 2 * j + 1]; };
    Values q = times(8, h_);
    for (int j = 0; j < count; ++j) q = plus(q, c[j], column(j));
    backend_->precondition({kernels::Precondition::Part::whole, layout_.length, history(), count,
                            coefficients(layout_.column_weights), at(layout_.gradient[1]), evaluation_, 8,
                            floats(layout_.diagonal), at(layout_.remainder), 1, doubles(layout_.reduction)});
    remainder_ = get(layout_.remainder, length_, setup_.working);
    EXPECT_LE(max_difference(remainder_, each([&](std::size_t i) { return diagonal_[i] * q[i]; })),
              1000 * precision_of_sums(setup_.history));
    const Values dots = get(layout_.reduction, count + kernels::remainder::size);
    for (int j = 0; j < count; ++j) expect_dot(dots[j], column(j), remainder_, setup_.history, j);
    expect_dot(dots[count + kernels::remainder::qq], q, q, setup_.history, 0);
    expect_dot(dots[count + kernels::remainder::qr], q, remainder_, setup_.history, 0);
    EXPECT_EQ(dots[count + kernels::remainder::max_r], max_distance(remainder_));
  }

  void check_combine(bool assembles) {
    const Values c = put_coefficients(layout_.direction, 2 + pairs_);
    const kernels::Coefficients direction = coefficients(layout_.direction);
    Values d = times(c[0], remainder_);
    for (int j = 0; j < pairs_; ++j) d = plus(d, c[2 + j], columns_[2 * static_cast<std::size_t>(j)]);
    d = each([&](std::size_t i) { return is_held(i, x_[i], g_[i]) ? 0 : c[1] * d[i]; });
    const double tolerance = 1000 * precision_of_sums(setup_.history);
    if (assembles) {
      backend_->assemble({layout_.length, evaluation_, history(), direction, at(layout_.remainder), bounds(),
                          at(layout_.x[0]), at(layout_.gradient[0]), doubles(layout_.value)});
      EXPECT_NEAR(get(layout_.value, 1)[0], max_distance(d), tolerance);
    }
    void* narrow = evaluation_ == setup_.working ? nullptr : at(layout_.rounded_x);
    kernels::History columns = history();
    if (assembles) columns.pairs = 0;
    backend_->combine({layout_.length, evaluation_, columns, direction, at(layout_.remainder), assembles,
                       0.003, 0, nullptr, 1, bounds(), at(layout_.x[0]), at(layout_.gradient[0]),
                       at(layout_.x[1]), narrow});
    const Values expected = each([&](std::size_t i) {
      const double end = std::clamp(x_[i] + 0.003 * d[i], lower_[i], upper());
      return end * slope(x_[i], g_[i]) < 0 ? 0 : end;
    });
    const Values found = get(layout_.x[1], length_, setup_.working);
    EXPECT_LE(max_difference(found, expected), tolerance / 100);
    if (narrow == nullptr) return;
    EXPECT_EQ(get(layout_.rounded_x, length_, evaluation_), in(evaluation_, found));
  }

 private:
  static double precision_of_sums(Precision type) { return type == Precision::fp64 ? 1e-14 : 2e-6; }
  static Values times(double factor, const Values& values) {
    return plus(Values(values.size()), factor, values);
  }

  static Values in(Precision precision, Values values) {
    for (double& value : values) value = rounded(value, precision);
    return values;
  }

  static void expect_dot(double found, const Values& a, const Values& b, Precision type, int which) {
    EXPECT_NEAR(found, dot(a, b), precision_of_sums(type) * std::sqrt(dot(a, a) * dot(b, b))) << which;
  }

  // With zeros in the padding.
  template <class Entry>
  Values each(Entry entry) const {
    Values values(length_);
    for (std::size_t i = 0; i < static_cast<std::size_t>(setup_.n); ++i) values[i] = entry(i);
    return values;
  }
  Values random(double size) {
    return each([&](std::size_t) { return std::uniform_real_distribution(-size, size)(random_); });
  }
  Values point() {
    const Values x = random(1);
    return each(
        [&](std::size_t i) { return std::abs(x[i]) < 0.1 ? 0 : std::clamp(x[i], lower_[i], upper()); });
  }

  double upper() const { return setup_.upper.value; }
  double slope(double x, double g) const { return (x > 0 || (x == 0 && g < 0) ? 1 : -1) * setup_.l1.value; }
  bool is_held(std::size_t i, double x, double g) const {
    const double total = g + slope(x, g);
    const bool rests_at_zero = x == 0 && setup_.has_bounds() && std::abs(g) <= setup_.l1.value;
    return rests_at_zero || (x == lower_[i] && total >= 0) || (x == upper() && total <= 0);
  }

  void check_learning(const Values& s, const Values& y) {
    const Values diagonal = get(layout_.diagonal, length_, Precision::fp32);
    const Values sums = get(layout_.change_sums, length_, Precision::fp32);
    const Values errors = each([&](std::size_t i) {
      const double a = 0.98 * diagonal_[i] * diagonal_[i] * change_sums_[i] + 1e-3 * s[i] * s[i];
      const double b = 0.98 * change_sums_[i] + (s[i] != 0 ? 2e-3 * y[i] * y[i] : 0);
      return std::abs(diagonal[i] / std::sqrt(a / b) - 1) + std::abs(sums[i] / b - 1);
    });
    EXPECT_LE(max_distance(errors), 2e-6);
    diagonal_ = diagonal;
    change_sums_ = sums;
  }

  std::byte* at(std::size_t offset) const {
    const auto address = reinterpret_cast<std::uintptr_t>(memory_.get());
    return static_cast<std::byte*>(memory_.get()) +
           (detail::round_up<std::uintptr_t>(address, 256) - address) + offset;
  }
  double* doubles(std::size_t offset) const { return reinterpret_cast<double*>(at(offset)); }
  float* floats(std::size_t offset) const { return reinterpret_cast<float*>(at(offset)); }
  Values get(std::size_t offset, std::size_t count, Precision precision = Precision::fp64) const {
    return read(where_, at(offset), count, precision);
  }
  Values put(std::size_t offset, Precision precision, const Values& values) const {
    write(where_, at(offset), values, precision);
    return in(precision, values);
  }

  kernels::Coefficients coefficients(const detail::Layout::Twice& offsets) const {
    return {doubles(offsets.fp64), floats(offsets.fp32)};
  }
  Values put_coefficients(const detail::Layout::Twice& offsets, int count) {
    Values c = random_values(static_cast<std::size_t>(count), random_);
    if (count > 1) c[1] = std::abs(c[1]);  // a direction's length
    return put(offsets.fp64, Precision::fp64, put(offsets.fp32, Precision::fp32, c));
  }

  std::size_t column_offset(int j) const {
    return static_cast<std::size_t>(j * layout_.stride) * size_of(setup_.history);
  }
  kernels::History history() const { return {at(0), layout_.stride, pairs_}; }
  kernels::Bounds bounds() const {
    if (!setup_.has_bounds()) return {};
    return {true, true, setup_.n, {at(layout_.lower), 0}, {nullptr, upper()}, {nullptr, setup_.l1.value}};
  }
  kernels::Step step() const {
    return {layout_.length,          evaluation_, at(layout_.x[0]), at(layout_.x[1]), at(layout_.gradient[0]),
            at(layout_.gradient[1]), bounds()};
  }

  std::mt19937 random_{3};
  detail::Setup setup_;
  detail::Layout layout_;
  std::size_t length_;
  Backend where_;
  Precision evaluation_;
  int pairs_;
  std::shared_ptr<void> memory_;
  std::unique_ptr<detail::VectorBackend> backend_;
  Values lower_, x_, trial_, g_, h_, s_, r_, y_, v_, diagonal_, change_sums_, remainder_;
  std::vector<Values> columns_;
};

class Operations : public OnEveryTarget {
 protected:
  void check(std::size_t n, int memory, const Precisions& precisions, bool has_bounds) {
    auto sets = cpu::supported_instruction_sets();
#ifdef STEADYQN_WIDE_PASSES
    sets.push_back({"wide", cpu::wide_passes});
#endif
    if (backend == Backend::cuda || n > 100000) sets.resize(1);
    for (const cpu::InstructionSet& set : sets) {
      SCOPED_TRACE(testing::Message() << precisions << ", n = " << n << ", m = " << memory << ", " << set.name
                                      << (has_bounds ? ", has_bounds" : ""));
      options = precisions.on(GetParam());
      options.memory = memory;
      options.max_step = 1;  // so that r has a vector of its own
      if (has_bounds) {
        options.lower = Vector(nullptr, 0, precisions.working);
        options.upper = 0.5;
        options.l1 = 0.25;
      }
      Bench bench(n, precisions.working, options, set);
      bench.check_probe();
      bench.check_project(memory - 1);
      bench.check_project(memory / 3);
      bench.check_precondition(true);
      bench.check_precondition(false);
      if (options.engine != Engine::cublas) bench.check_combine(false);
      bench.check_combine(true);
    }
  }
};

TEST_P(Operations, AgreeWithASerialReference) {
  for (const Precisions& precisions : all_precisions(GetParam())) {
    for (const auto& [n, memory] : {std::pair{1, 1}, {31, 3}, {1025, 23}, {9001, 2}}) {
      for (const bool has_bounds : {false, true}) check(n, memory, precisions, has_bounds);
    }
  }
}

// Large enough for the CPU's stores to bypass the cache, and to fill a real GPU.
TEST_P(Operations, AgreeAtALargeSize) {
  check(700001, 2, {Precision::fp64, Precision::fp64, Precision::fp64}, false);
  if (GetParam().engine != Engine::cublas)
    check(900001, 2, {Precision::fp64, Precision::fp64, Precision::fp16}, true);
}

RUN_ON_EVERY_TARGET(Operations);

}  // namespace
}  // namespace rig
