// The flat arrays of one problem, and how they pass to and from Python.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <variant>

#include "python/src/communicator.hpp"
#include "python/src/device.hpp"
#include "steadyqn/evaluation.hpp"
#include "steadyqn/options.hpp"

namespace steadyqn::python {

using Input = nb::ndarray<nb::ro, nb::c_contig>;
using HostBytes = nb::ndarray<std::uint8_t, nb::c_contig, nb::device::cpu>;
using NamedOptions = std::map<std::string, std::variant<double, std::string>>;
using NamedVectors = std::map<std::string, Input>;

class Space;

/// Values in a Space. The arrays made from it keep their memory alive.
struct View {
  std::shared_ptr<const void> data;
  std::shared_ptr<Space> space;
  Precision precision;
  std::int64_t size;

  nb::ndarray<> to_dlpack(std::optional<std::intptr_t> consumer) const;
  std::size_t bytes() const;
  /// As bytes, since NumPy itself has no bfloat16.
  void copy_to(const HostBytes& target) const;
};

/// An evaluation that waits for its answer, with its x as an array.
struct OpenEvaluation : Evaluation {
  View point;
};

class Space : public std::enable_shared_from_this<Space> {
 public:
  /// `allocator(bytes, stream)` returns an array of x0's library. If it is None, we allocate.
  Space(std::int64_t n, std::string_view working, int device, nb::object allocator);

  /// Makes it one rank's shard of the problem.
  void join(nb::object transport) { communicator_.emplace(std::move(transport), device_number_); }

  std::int64_t size() const { return n_; }
  Precision working() const { return working_; }
  std::size_t bytes(Precision type) const { return static_cast<std::size_t>(n_) * size_of(type); }
  int device_number() const { return device_number_; }
  Communicator* communicator() { return communicator_ ? &*communicator_ : nullptr; }
  Device& device() const { return *device_; }
  std::intptr_t stream() const { return reinterpret_cast<std::intptr_t>(device_->stream()); }

  /// The options point into `vectors`.
  Options options(const NamedOptions& named, const NamedVectors& vectors);
  std::shared_ptr<void> allocate(std::size_t bytes);
  View view(std::shared_ptr<const void> data, Precision type) {
    return {std::move(data), shared_from_this(), type, n_};
  }
  /// For memory that outlives the View.
  View borrow(const void* data, Precision type) { return view({shared_from_this(), data}, type); }
  /// Throws unless the array holds n values of `type` on this device.
  Vector vector(const Input& array, Precision type) const;
  /// Queued on the stream, if there is one.
  void copy(void* to, const void* from, Precision type) const;
  /// Returns when it is done, since the array may be a temporary.
  void copy_in(void* to, const Input& from, Precision type) const;

 private:
  std::int64_t n_;
  Precision working_;
  int device_number_;
  int threads_ = 0;
  std::unique_ptr<Device> device_;
  Held allocator_;
  std::optional<PythonCommunicator> communicator_;
};

}  // namespace steadyqn::python
