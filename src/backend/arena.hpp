#pragma once

#include <memory>

#include "src/backend/backend.hpp"
#include "src/backend/scalars.hpp"
#include "src/backend/storage.hpp"

namespace steadyqn::detail {

/// The backend and its memory, with the parts of the layout as the operations take them.
class Arena {
 public:
  explicit Arena(const Setup& setup);

  const Setup& setup() const { return setup_; }
  const Layout& layout() const { return layout_; }
  VectorBackend& backend() const { return *backend_; }

  template <class T>
  T* at(std::size_t offset) const {
    return offset == Layout::absent ? nullptr : reinterpret_cast<T*>(storage_.data() + offset);
  }
  std::byte* column(int index) const;
  kernels::History history(const Ring& ring) const { return {column(0), layout_.stride, ring.pairs}; }
  kernels::Pairs pairs(const Ring& ring) const;
  kernels::Diagonal diagonal() const;
  kernels::Bounds bounds() const;
  kernels::Coefficients coefficients(const Layout::Twice& offsets) const {
    return {at<double>(offsets.fp64), at<float>(offsets.fp32)};
  }

  std::size_t vector_bytes(Precision precision) const;
  /// The power of two that brings `largest` to just below 2^exponent, as far as the working precision can.
  double unit_scale(double largest, int exponent = 0) const;

  /// Throws unless `vector` has n values of `precision` in the backend's memory.
  void check_vector(Vector vector, Precision precision, const char* what) const;
  void zero_padding(void* vector, Precision precision) const;
  /// Zeroes both columns with their padding, for a caller that fills them itself.
  void clear_pair(int slot) const;

 private:
  const Setup& setup_;
  Layout layout_;
  std::unique_ptr<VectorBackend> backend_;
  Storage storage_;
};

}  // namespace steadyqn::detail
