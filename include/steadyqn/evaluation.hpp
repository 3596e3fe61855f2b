#pragma once

#include <atomic>
#include <cstdint>
#include <string>

#include "steadyqn/error.hpp"
#include "steadyqn/names.hpp"
#include "steadyqn/vector.hpp"

namespace steadyqn {
namespace detail {

struct Request {
  const void* x;
  void* gradient;
  double* value;
  std::int64_t size;
  std::int64_t index;
  Precision precision;
  CUstream_st* stream;
  std::atomic<bool>* stop;
};

}  // namespace detail

/// The solver's request for f and g at one point. The pointers are in the backend's memory, aligned to
/// 256 bytes, and valid until the answer is told. On CUDA, use them only in the order of stream().
class Evaluation {
 public:
  explicit Evaluation(const detail::Request& request) : request_(request) {}

  /// Throws unless T has precision(). T may be void.
  template <class T>
  const T* x() const {
    require<T>();
    return static_cast<const T*>(request_.x);
  }
  /// To be overwritten in full. Throws unless T has precision(). T may be void.
  template <class T>
  T* gradient() const {
    require<T>();
    return static_cast<T*>(request_.gradient);
  }
  /// Where the objective may write f instead of returning it, which saves a synchronisation on CUDA.
  double* value() const { return request_.value; }

  std::int64_t size() const { return request_.size; }
  /// How many evaluations of this solve came before.
  std::int64_t index() const { return request_.index; }
  Precision precision() const { return request_.precision; }
  CUstream_st* stream() const { return request_.stream; }
  /// Makes this evaluation the last.
  void request_stop() const { request_.stop->store(true); }

 private:
  template <class T>
  void require() const {
    if constexpr (!std::is_void_v<T>) {
      if (precision_of<T> != precision()) {
        throw Error(ErrorCode::invalid_argument, std::string("the objective takes ") + name(precision_of<T>) +
                                                     ", but this evaluation is in " + name(precision()));
      }
    }
  }

  detail::Request request_;
};

}  // namespace steadyqn
