#pragma once

#include <exception>
#include <memory>
#include <optional>

#include "src/backend/backend.hpp"
#include "src/backend/scalars.hpp"
#include "src/backend/storage.hpp"
#include "steadyqn/evaluation.hpp"

namespace steadyqn::detail {

/// The solver's vectors, and the steps of an iteration on them. It hides the backend, the power-of-two
/// scales and the other ranks from the method. Buffers swap roles; nothing is allocated after construction.
class Workspace {
 public:
  /// The objective's answer. Without f, it is in the value buffer.
  struct Answer {
    std::optional<double> f;
    unsigned signals = 0;
  };

  struct Buffers {
    std::byte* x;
    std::byte* trial;
    std::byte* gradient;
    std::byte* trial_gradient;
    std::byte* best_gradient;  // while the best point is not the current one; its x is in the caller's vector
  };

  explicit Workspace(const Setup& setup);

  /// Throws unless `vector` has n values of `precision` in the backend's memory.
  void check_vector(Vector vector, Precision precision, const char* what);

  /// The number of variables on all ranks.
  void set_total_size(double size) { total_size_ = size; }

  /// Copies the caller's bounds and weights. Throws, with the index, unless they and a given diagonal are
  /// valid. Returns that diagonal's largest entry.
  double admit_vectors();
  /// Sets D to the identity, or to the given diagonal, whose largest entry on all ranks is `given_max`.
  void reset_diagonal(double given_max = 1);

  /// Prepares to evaluate x itself, clipped to its box: at the start, or in a new precision.
  void place_anchor(Precision evaluation);
  Trial measure_anchor(Precision evaluation, const Answer& answer);
  void accept_anchor();

  /// Prepares to evaluate x + α·d. It finds d first, unless that is known for this point.
  void place_trial(Precision evaluation, const Point& at, const Ring& ring, const Model& model, double alpha);
  /// Prepares to evaluate x + α·d for a padded vector d in the working precision.
  void place_along(Precision evaluation, const void* d, double alpha);
  /// Waits for the objective and reduces its answer: the iteration's one synchronisation.
  Trial measure_trial(Precision evaluation, const Point& at, double expected_step, const Answer& answer);
  /// Makes the trial the current point. The point before stays readable until the next trial.
  void accept_trial();
  /// As accept_trial(), but first keeps the current point as the best, with its x in `best_x`.
  void accept_trial_keeping(void* best_x);

  /// Stores the step just accepted as the ring's newest pair, and begins to find d with this μ.
  void store_pair(Precision evaluation, const Trial& step, const PairWeights& weights, const Ring& ring,
                  double mu);
  /// For a change of the ring or the model at the same point.
  void forget_direction() { stage_ = Stage::nothing; }
  /// Takes the dots among the steps that the cuBLAS engine has put off while μ was 0.
  void complete_pairs(const Ring& ring);
  /// product = (B + μI)⁻¹v, for the caller's vectors. It is not written after a fault of the operator.
  Trial apply_model(const void* v, void* product, const Ring& ring, const Model& model);
  /// What the preconditioner threw, if it did. The caller clears it.
  std::exception_ptr& preconditioner_failure() { return preconditioner_failure_; }

  /// For the point placed last.
  Request request(Precision evaluation, std::int64_t index, std::atomic<bool>& stop) const;

  VectorBackend& backend() { return *backend_; }
  const Buffers& buffers() const { return buffers_; }
  std::byte* column(int index) const;
  /// Zeroes both columns with their padding, for a caller that fills them itself.
  void clear_pair(int slot);
  kernels::Pairs pairs(const Ring& ring) const;
  kernels::Diagonal diagonal() const;
  kernels::Constraints constraints() const;
  std::size_t bytes() const { return layout_.bytes(); }
  std::size_t vector_bytes(Precision precision) const;

 private:
  /// How much is known of the direction at the current point.
  enum class Stage { nothing, first_loop, complete };

  template <class T>
  T* at(std::size_t offset) const {
    return offset == Layout::absent ? nullptr : reinterpret_cast<T*>(storage_.data() + offset);
  }
  kernels::Coefficients coefficients(const Layout::Twice& offsets) const {
    return {at<double>(offsets.fp64), at<float>(offsets.fp32)};
  }
  kernels::History history(const Ring& ring) const { return {column(0), layout_.stride, ring.pairs}; }
  kernels::Step step_at(Precision evaluation, const void* gradient) const;
  kernels::Combine combine_along(Precision evaluation, const void* d, double alpha) const;
  void* rounded_x(Precision evaluation) const;
  double unit_scale(double largest, int exponent = 0) const;

  template <class T>
  [[noreturn]] void fail_at(std::int64_t index);

  void run_first_loop(kernels::Project project, const Ring& ring, double mu, double unit);
  void run_second_loop(const Ring& ring, const Model& model, double gradient_max);
  void apply_operator(kernels::Precondition& args);
  kernels::Combine aim(kernels::Combine combine, const Ring& ring, bool is_new);

  Trial measure(const kernels::Step& step, double expected_step, double gradient_max, const Answer& answer);
  Trial read_record(double step_scale, double gradient_scale);
  kernels::Gathered share(const double* mine, int count, std::size_t destination);
  bool gather_on_stream(const double* mine, std::size_t count, double* all);
  const double* gather_through_host(const double* mine, std::size_t count);

  const Setup& setup_;
  Layout layout_;
  std::unique_ptr<VectorBackend> backend_;
  Storage storage_;
  Buffers buffers_;
  double total_size_;
  const void* placed_ = nullptr;
  const std::byte* gradient_before_ = nullptr;

  Stage stage_ = Stage::nothing;
  kernels::Precondition precondition_{};  // of the present direction
  double gradient_scale_ = 1;
  int pairs_without_steps_ = 0;  // the newest pairs, whose Sᵀs̃ is not taken yet
  std::exception_ptr preconditioner_failure_;
};

}  // namespace steadyqn::detail
