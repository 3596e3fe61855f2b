#pragma once

#include <nanobind/ndarray.h>

#include "python/src/held.hpp"
#include "steadyqn/communicator.hpp"

namespace steadyqn::python {

/// Gathers by calling Python: `on_host(mine, all)` with NumPy arrays, and `on_stream(mine, all, stream)`,
/// which may be None, with DLPack capsules. Both see the solver's own memory.
class PythonCommunicator final : public Communicator {
 public:
  PythonCommunicator(int rank, int size, int device, nb::object on_host, nb::object on_stream)
      : rank_(rank),
        size_(size),
        device_(device),
        on_host_(std::move(on_host)),
        on_stream_(std::move(on_stream)) {}

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  void all_gather(const double* mine, double* all, std::size_t count) override {
    const nb::gil_scoped_acquire gil;
    const auto array = [](const double* data, std::size_t length) {
      return nb::ndarray<nb::numpy, double>(const_cast<double*>(data), {length})
          .cast(nb::rv_policy::reference);
    };
    (*on_host_)(array(mine, count), array(all, total(count)));
  }

  bool all_gather_on_stream(const double* mine, double* all, std::size_t count,
                            CUstream_st* stream) override {
    if (!on_stream_) return false;
    const nb::gil_scoped_acquire gil;
    const auto capsule = [this](const double* data, std::size_t length) {
      return nb::ndarray<double>(const_cast<double*>(data), {length}, {}, {}, nb::dtype<double>(),
                                 nb::device::cuda::value, device_)
          .cast(nb::rv_policy::reference);
    };
    (*on_stream_)(capsule(mine, count), capsule(all, total(count)), reinterpret_cast<std::intptr_t>(stream));
    return true;
  }

 private:
  std::size_t total(std::size_t count) const { return count * static_cast<std::size_t>(size_); }

  int rank_;
  int size_;
  int device_;
  Held on_host_;
  Held on_stream_;
};

}  // namespace steadyqn::python
