#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "src/backend/arena.hpp"
#include "steadyqn/evaluation.hpp"

namespace steadyqn::detail {

/// What the gradient check knows of a scalar function φ, at its anchor x and at a point x + r.
struct FunctionSample {
  double value = 0;         // φ(x + r)
  double slope_before = 0;  // ∇φ(x)ᵀr
  double slope_after = 0;   // ∇φ(x + r)ᵀr
  /// These two are known only from the anchor's own sample.
  double gradient_norm = 0;  // ‖∇φ(x)‖₂
  double linear_part = 0;    // ∇φ(x)ᵀx, which may cancel in φ and still leave its rounding
};

/// Gives the gradient check's objective its places for c, J and w, and turns what it writes there into scalar
/// functions: each row that has a Jacobian, and wᵀc with a random w for each product. The sums are taken on
/// the host, a piece at a time. All ranks make the same calls.
class ConstraintSampler {
 public:
  struct Function {
    std::int64_t constraint;
    std::int64_t row;  // -1 for a product
  };
  using Evaluate = std::function<void(Request request)>;

  ConstraintSampler(Arena& arena, const std::vector<Constraint>& constraints);
  ConstraintSampler(const ConstraintSampler&) = delete;
  ConstraintSampler& operator=(const ConstraintSampler&) = delete;
  ~ConstraintSampler();

  /// Its w is 0, so that the objective writes the gradient of f alone.
  Channel& channel() { return channel_; }
  const std::vector<Function>& functions() const { return functions_; }

  /// After the objective has answered `request`. The first such point is the anchor. `again` is called at the
  /// same point for each product.
  std::vector<FunctionSample> sample(const Request& request, const Evaluate& again);

 private:
  struct Block {
    Constraint::Form form;
    std::int64_t rows;
    std::byte* values = nullptr;
    std::byte* derivative = nullptr;  // J, or g + Jᵀw
    std::byte* anchor_derivative = nullptr;
    std::byte* weights = nullptr;
    std::byte* zeros = nullptr;
  };

  /// A vector in the backend's memory, less another if there is one.
  struct Difference {
    const void* plus;
    const void* minus;
    Precision precision;
  };

  std::byte* allocate(std::int64_t count);
  void fill(std::byte* vector, std::int64_t count, const std::function<double()>& next) const;
  std::vector<double> read(const Difference& vector, std::int64_t first, std::int64_t end) const;
  double dot(const Difference& a, const Difference& b, std::int64_t count) const;
  std::vector<double> sum_over_ranks(const std::function<std::vector<double>()>& mine) const;

  void* find(Channel::Part part, std::size_t k) const;
  void evaluate_product(const Block& block, Request request, const Evaluate& again);
  void choose_weights(const Block& block, const Request& request, const Evaluate& again);
  void keep_anchor(const Request& request) const;
  std::vector<double> sums_of(const Function& function, const Request& request) const;

  Arena& arena_;
  const Setup& setup_;
  std::vector<std::shared_ptr<void>> memory_;
  std::vector<Block> blocks_;
  std::vector<Function> functions_;
  Channel channel_;
  const Block* weighted_ = nullptr;  // the product whose w is not 0
  std::byte* anchor_x_ = nullptr;
  std::byte* anchor_gradient_ = nullptr;
  bool has_anchor_ = false;
};

}  // namespace steadyqn::detail
