#pragma once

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

  /// Prepares to evaluate x itself: at the start, or in a new precision.
  void place_anchor(Precision evaluation);
  Trial measure_anchor(Precision evaluation, const Answer& answer);
  void accept_anchor();

  /// Prepares to evaluate x + α·d.
  void place_trial(Precision evaluation, const Point& at, const Ring& ring, double alpha);
  /// Waits for the objective and reduces its answer: the iteration's one synchronisation.
  Trial measure_trial(Precision evaluation, const Point& at, double expected_step, const Answer& answer);
  /// Makes the trial the current point. The point before stays readable until the next trial.
  void accept_trial();
  /// As accept_trial(), but first keeps the current point as the best, with its x in `best_x`.
  void accept_trial_keeping(void* best_x);

  /// Finds d at the current point.
  void find_direction(Precision evaluation, const Point& at, const Ring& ring, const Model& model);
  /// The same, after storing the step just accepted as the ring's newest pair.
  void store_pair_and_find_direction(Precision evaluation, const Trial& step, const PairWeights& weights,
                                     const Ring& ring, const Model& model);

  /// For the point placed last.
  Request request(Precision evaluation, std::int64_t index, std::atomic<bool>& stop) const;

  VectorBackend& backend() { return *backend_; }
  const Buffers& buffers() const { return buffers_; }
  std::byte* column(int index) const;
  /// Zeroes both columns with their padding, for a caller that fills them itself.
  void clear_pair(int slot);
  double* recursion_state() const { return at<double>(layout_.recursion); }
  kernels::Direction direction() const;
  /// Zeroes the gradients' padding, which moves with the precision.
  void pad_gradients(Precision evaluation);
  std::size_t bytes() const { return layout_.bytes(); }
  std::size_t vector_bytes(Precision precision) const;
  /// The power of two that brings `largest` to between 2^13 and 2^14, where FP16 has most range below it.
  double storage_scale(double largest) const;

 private:
  template <class T>
  T* at(std::size_t offset) const {
    return reinterpret_cast<T*>(storage_.data() + offset);
  }
  kernels::History history(const Ring& ring) const;
  void* rounded_x(Precision evaluation) const;
  double unit_scale(double largest, int exponent = 0) const;
  Trial measure(const kernels::Step& step, double expected_step, double gradient_max, const Answer& answer);
  const double* fetch_reductions(std::size_t count);
  const double* share_dots(std::size_t count);
  bool gather_on_stream(std::size_t count);
  const double* gather_through_host(std::size_t count);
  void project_and_recurse(kernels::Project project, const Point& at, const Ring& ring, const Model& model,
                           double curvature_unit);

  const Setup& setup_;
  Layout layout_;
  std::unique_ptr<VectorBackend> backend_;
  Storage storage_;
  Buffers buffers_;
  const void* placed_ = nullptr;
  const std::byte* gradient_before_ = nullptr;
};

}  // namespace steadyqn::detail
