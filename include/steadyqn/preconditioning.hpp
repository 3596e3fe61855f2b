#pragma once

#include <cstdint>
#include <string>

#include "steadyqn/error.hpp"
#include "steadyqn/export.h"
#include "steadyqn/vector.hpp"

namespace steadyqn {

/// The solver's request for r = M·q. Both vectors have the working precision, are in the backend's memory,
/// are aligned to 256 bytes and do not overlap. On CUDA, use them only in the order of stream().
class Preconditioning {
 public:
  Preconditioning(const void* q, void* r, std::int64_t size, Precision precision, CUstream_st* stream)
      : q_(q), r_(r), size_(size), precision_(precision), stream_(stream) {}

  /// Throws unless T has precision(). T may be void.
  template <class T>
  const T* q() const {
    require<T>();
    return static_cast<const T*>(q_);
  }
  /// To be overwritten in full. Throws unless T has precision(). T may be void.
  template <class T>
  T* r() const {
    require<T>();
    return static_cast<T*>(r_);
  }

  std::int64_t size() const { return size_; }
  Precision precision() const { return precision_; }
  CUstream_st* stream() const { return stream_; }

 private:
  template <class T>
  void require() const {
    if constexpr (!std::is_void_v<T>) {
      if (precision_of<T> != precision_) {
        throw Error(ErrorCode::invalid_argument,
                    std::string("the preconditioner must take the type of x, which is ") +
                        (precision_ == Precision::fp64 ? "double" : "float"));
      }
    }
  }

  const void* q_;
  void* r_;
  std::int64_t size_;
  Precision precision_;
  CUstream_st* stream_;
};

}  // namespace steadyqn
