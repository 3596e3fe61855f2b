#pragma once

#include <atomic>
#include <cstdint>
#include <string>

#include "steadyqn/error.hpp"
#include "steadyqn/names.hpp"
#include "steadyqn/vector.hpp"

namespace steadyqn {
namespace detail {

/// The solver's end of an evaluation. Programs of earlier releases take it for its first member.
struct Channel {
  std::atomic<bool> stop{false};
  bool repeats_point = false;
  Precision working = Precision::fp64;

  enum class Part { values, jacobian, weights };
  /// Throws unless that constraint has the part.
  void* (*find)(void* owner, Part part, std::size_t constraint) = nullptr;
  void* owner = nullptr;
};

struct Request {
  const void* x;
  void* gradient;
  double* value;
  std::int64_t size;
  std::int64_t index;
  Precision precision;
  CUstream_st* stream;
  Channel* channel;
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
  void request_stop() const { request_.channel->stop.store(true); }

  /// Where to write c, for Options::constraints[k] of the forms `jacobian` and `product`. This and the next
  /// two have the working precision, whatever precision() is. They are aligned only as a T is.
  template <class T>
  T* constraint_values(std::size_t k) const {
    return find<T>(Part::values, k);
  }
  /// Where to write J in full, for the form `jacobian`. Row r begins at r·size().
  template <class T>
  T* jacobian(std::size_t k) const {
    return find<T>(Part::jacobian, k);
  }
  /// w, for the form `product`: add Jᵀw to the gradient. Call it once c is written, or queued on stream().
  /// It queues the kernel that forms w from c, and does not wait.
  template <class T>
  const T* weights(std::size_t k) const {
    return find<T>(Part::weights, k);
  }
  /// x is that of the evaluation before, and only w differs. Write everything again, from a cache if you
  /// like.
  bool repeats_point() const { return request_.channel->repeats_point; }

 private:
  using Part = detail::Channel::Part;

  template <class T>
  T* find(Part part, std::size_t k) const {
    const detail::Channel& channel = *request_.channel;
    if (channel.find == nullptr) throw Error(ErrorCode::invalid_argument, "this solve has no constraints");
    if constexpr (!std::is_void_v<T>) {
      if (precision_of<T> != channel.working) {
        throw Error(ErrorCode::invalid_argument,
                    std::string("the constraints take ") + name(precision_of<T>) +
                        ", but must take the type of x, " + name(channel.working));
      }
    }
    return static_cast<T*>(channel.find(channel.owner, part, k));
  }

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
