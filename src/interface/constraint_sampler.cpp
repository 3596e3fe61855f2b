#include "src/interface/constraint_sampler.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

#include "src/session/agreement.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

using Form = Constraint::Form;
using Part = Channel::Part;

constexpr std::int64_t piece_size = 1 << 16;
constexpr int max_weight_trials = 4;
constexpr double largest_weight = 1e20;  // leaves w·c within FP32's range

template <class Use>
void with_type(Precision precision, Use use) {
  switch (precision) {
    case Precision::fp64: return use(double{});
    case Precision::fp32: return use(float{});
    case Precision::fp16: return use(half{});
    case Precision::bf16: return use(bfloat16{});
  }
}

const std::byte* entry(const void* vector, std::int64_t index, Precision precision) {
  return static_cast<const std::byte*>(vector) + static_cast<std::size_t>(index) * size_of(precision);
}

}  // namespace

ConstraintSampler::ConstraintSampler(Arena& arena, const std::vector<Constraint>& constraints)
    : arena_(arena), setup_(arena.setup()) {
  const auto unwritten = [&](std::int64_t count) {
    std::byte* vector = allocate(count);
    fill(vector, count, [] { return NAN; });
    return vector;
  };
  for (const Constraint& constraint : constraints) {
    const auto k = static_cast<std::int64_t>(blocks_.size());
    Block& block = blocks_.emplace_back(Block{constraint.form, constraint.rows});
    if (block.form != Form::jacobian && block.form != Form::product) continue;
    const std::int64_t most =
        block.form == Form::jacobian ? Constraint::max_dense_rows : std::int64_t{1} << 51;
    if (block.rows < 0 || block.rows > most)
      fail(ErrorCode::invalid_argument, "constraint ", k, " has ", block.rows, " rows, but must have 0 to ",
           most);
    block.values = unwritten(block.rows);
    if (block.form == Form::jacobian) {
      block.derivative = unwritten(block.rows * setup_.n);
      block.anchor_derivative = allocate(block.rows * setup_.n);
      for (std::int64_t row = 0; row < block.rows; ++row) functions_.push_back({k, row});
    } else {
      for (std::byte** g : {&block.derivative, &block.anchor_derivative}) *g = allocate(setup_.n);
      for (std::byte** w : {&block.weights, &block.zeros}) *w = allocate(block.rows);
      fill(block.zeros, block.rows, [] { return 0.0; });
      functions_.push_back({k, -1});
    }
  }
  if (constraints.empty()) return;
  for (std::byte** vector : {&anchor_x_, &anchor_gradient_}) *vector = allocate(setup_.n);
  channel_.working = setup_.working;
  channel_.owner = this;
  channel_.find = [](void* self, Part part, std::size_t k) {
    return static_cast<ConstraintSampler*>(self)->find(part, k);
  };
}

// Queued work may still use the memory. A failure here has nobody left to hear of it.
ConstraintSampler::~ConstraintSampler() {
  try {
    if (!memory_.empty()) arena_.backend().wait();
  } catch (...) {  // NOLINT(bugprone-empty-catch)
  }
}

std::byte* ConstraintSampler::allocate(std::int64_t count) {
  VectorBackend& backend = arena_.backend();
  const std::size_t bytes = static_cast<std::size_t>(count) * size_of(setup_.working) + Layout::alignment;
  void* pointer = backend.allocate(bytes);
  if (pointer == nullptr)
    fail(ErrorCode::out_of_memory, "a check of the constraints needs ", bytes, " more bytes");
  memory_.emplace_back(pointer, [&backend](void* memory) { backend.release(memory); });
  const auto address = reinterpret_cast<std::uintptr_t>(pointer);
  return static_cast<std::byte*>(pointer) + (round_up(address, Layout::alignment) - address);
}

void ConstraintSampler::fill(std::byte* vector, std::int64_t count,
                             const std::function<double()>& next) const {
  with_type(setup_.working, [&](auto zero) {
    using T = decltype(zero);
    for (std::int64_t first = 0; first < count; first += piece_size) {
      std::vector<T> piece(static_cast<std::size_t>(std::min(piece_size, count - first)));
      for (T& value : piece) value = static_cast<T>(next());
      arena_.backend().copy_and_wait(vector + first * sizeof(T), piece.data(), piece.size() * sizeof(T));
    }
  });
}

std::vector<double> ConstraintSampler::read(const Difference& vector, std::int64_t first,
                                            std::int64_t end) const {
  std::vector<double> values(static_cast<std::size_t>(end - first));
  with_type(vector.precision, [&](auto zero) {
    std::vector<decltype(zero)> piece(values.size());
    for (const auto& [from, sign] : {std::pair(vector.plus, 1), std::pair(vector.minus, -1)}) {
      if (from == nullptr) continue;
      arena_.backend().copy_and_wait(piece.data(), entry(from, first, vector.precision),
                                     piece.size() * sizeof(zero));
      for (std::size_t i = 0; i < values.size(); ++i) values[i] += sign * static_cast<double>(piece[i]);
    }
  });
  return values;
}

double ConstraintSampler::dot(const Difference& a, const Difference& b, std::int64_t count) const {
  double sum = 0;
  for (std::int64_t first = 0; first < count; first += piece_size) {
    const std::int64_t end = std::min(first + piece_size, count);
    const std::vector<double> left = read(a, first, end);
    sum += std::inner_product(left.begin(), left.end(), read(b, first, end).begin(), 0.0);
  }
  return sum;
}

std::vector<double> ConstraintSampler::sum_over_ranks(
    const std::function<std::vector<double>()>& mine) const {
  std::vector<double> sums;
  Agreement(setup_.options.communicator).run("read its constraints", [&] { sums = mine(); });
  if (setup_.ranks == 1) return sums;
  std::vector<double> all(sums.size() * static_cast<std::size_t>(setup_.ranks));
  setup_.options.communicator->all_gather(sums.data(), all.data(), sums.size());
  std::fill(sums.begin(), sums.end(), 0);
  for (std::size_t i = 0; i < all.size(); ++i) sums[i % sums.size()] += all[i];
  return sums;
}

void* ConstraintSampler::find(Part part, std::size_t k) const {
  constexpr auto invalid = ErrorCode::invalid_argument;
  if (k >= blocks_.size()) fail(invalid, "there is no constraint ", k, ", since there are ", blocks_.size());
  const Block& block = blocks_[k];
  if (block.values == nullptr) fail(invalid, "constraint ", k, " is a matrix, which the solver evaluates");
  if (part == Part::values) return block.values;
  if (part == Part::jacobian) {
    if (block.form != Form::jacobian)
      fail(invalid, "constraint ", k, " takes a product, and has no Jacobian");
    return block.derivative;
  }
  if (block.form != Form::product) fail(invalid, "constraint ", k, " takes a Jacobian, and has no weights");
  return &block == weighted_ ? block.weights : block.zeros;
}

void ConstraintSampler::evaluate_product(const Block& block, Request request, const Evaluate& again) {
  request.gradient = block.derivative;
  weighted_ = &block;
  channel_.repeats_point = true;
  again(request);
  weighted_ = nullptr;
  channel_.repeats_point = false;
}

// Jᵀw is seen only as a difference of two gradients. So w is scaled until Jᵀw is about as long as g: then
// neither is lost in the other's rounding, and the sum is within the range of their precision.
void ConstraintSampler::choose_weights(const Block& block, const Request& request, const Evaluate& again) {
  const Difference g{request.gradient, nullptr, request.precision};
  const Difference product{block.derivative, request.gradient, request.precision};
  const double roundoff = unit_roundoff(request.precision);
  double scale = 1;
  for (int trial = 0; trial < max_weight_trials; ++trial) {
    std::mt19937_64 random(static_cast<std::uint64_t>(setup_.rank));
    Agreement(setup_.options.communicator).run("write its weights", [&] {
      fill(block.weights, block.rows,
           [&] { return scale * std::uniform_real_distribution(-1.0, 1.0)(random); });
    });
    evaluate_product(block, request, again);
    const std::vector<double> squares =
        sum_over_ranks([&] { return std::vector{dot(g, g, setup_.n), dot(product, product, setup_.n)}; });
    const double ratio = std::sqrt(squares[1] / (squares[0] > 0 ? squares[0] : 1));
    if (ratio >= 0.25 && ratio <= 4) return;
    scale *= std::isfinite(ratio) ? 1 / std::max(ratio, roundoff) : roundoff;
    if (!(scale < largest_weight)) return;  // Jᵀw is 0 however large w is
  }
}

// This rank's part of a FunctionSample, with the square of its norm.
std::vector<double> ConstraintSampler::sums_of(const Function& function, const Request& request) const {
  const Block& block = blocks_[static_cast<std::size_t>(function.constraint)];
  const Precision working = setup_.working;
  const Difference c{block.values, nullptr, working};
  const std::int64_t n = setup_.n;
  const std::int64_t row = function.row;
  const bool is_product = row < 0;
  const auto gradient = [&](const std::byte* derivative, const void* of_f) {
    return is_product ? Difference{derivative, of_f, request.precision}
                      : Difference{entry(derivative, row * n, working), nullptr, working};
  };
  const Difference before = gradient(block.anchor_derivative, anchor_gradient_);
  const Difference r{request.x, anchor_x_, request.precision};
  return {is_product ? dot({block.weights, nullptr, working}, c, block.rows) : read(c, row, row + 1)[0],
          dot(before, r, n), dot(gradient(block.derivative, request.gradient), r, n),
          has_anchor_ ? 0 : dot(before, before, n),
          has_anchor_ ? 0 : dot(before, {anchor_x_, nullptr, request.precision}, n)};
}

std::vector<FunctionSample> ConstraintSampler::sample(const Request& request, const Evaluate& again) {
  if (functions_.empty()) return {};
  for (const Block& block : blocks_) {
    if (block.form != Form::product) continue;
    has_anchor_ ? evaluate_product(block, request, again) : choose_weights(block, request, again);
  }
  const std::vector<double> sums = sum_over_ranks([&] {
    if (!has_anchor_) keep_anchor(request);
    std::vector<double> mine;
    for (const Function& function : functions_) {
      for (const double sum : sums_of(function, request)) mine.push_back(sum);
    }
    return mine;
  });
  has_anchor_ = true;
  std::vector<FunctionSample> samples;
  for (auto s = sums.begin(); s != sums.end(); s += 5)
    samples.push_back({s[0], s[1], s[2], std::sqrt(s[3]), s[4]});
  return samples;
}

void ConstraintSampler::keep_anchor(const Request& request) const {
  VectorBackend& backend = arena_.backend();
  const std::size_t bytes = arena_.vector_bytes(request.precision);
  backend.copy(anchor_x_, request.x, bytes);
  backend.copy(anchor_gradient_, request.gradient, bytes);
  for (const Block& block : blocks_) {
    const std::size_t jacobian_bytes =
        static_cast<std::size_t>(block.rows) * arena_.vector_bytes(setup_.working);
    if (block.derivative != nullptr)
      backend.copy(block.anchor_derivative, block.derivative,
                   block.form == Form::product ? bytes : jacobian_bytes);
  }
}

}  // namespace steadyqn::detail
