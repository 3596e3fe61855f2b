#pragma once

#include <nanobind/ndarray.h>

#include "python/src/held.hpp"
#include "steadyqn/communicator.hpp"

namespace steadyqn::python {

/// A NumPy array that is valid as long as the memory is.
inline nb::object borrowed_array(const double* data, std::size_t length) {
  static constexpr double nothing = 0;  // an empty array needs an address too
  return nb::ndarray<nb::numpy, double>(const_cast<double*>(length > 0 ? data : &nothing), {length})
      .cast(nb::rv_policy::reference);
}

/// Calls the methods of a `Transport` of steadyqn/_ranks, which see the solver's own memory: as NumPy arrays
/// on the host, and as DLPack capsules on a device. A device of −1 is the host.
class PythonCommunicator final : public Communicator {
 public:
  PythonCommunicator(nb::object transport, int device)
      : rank_(nb::cast<int>(transport.attr("rank"))),
        size_(nb::cast<int>(transport.attr("size"))),
        device_(device),
        has_stream_(device >= 0 && nb::cast<bool>(transport.attr("has_stream"))),
        transport_(std::move(transport)) {}

  int rank() const override { return rank_; }
  int size() const override { return size_; }

  void all_gather(const double* mine, double* all, std::size_t count) override {
    const nb::gil_scoped_acquire gil;
    (*transport_).attr("gather")(borrowed_array(mine, count), borrowed_array(all, total(count)));
  }

  bool all_gather_on_stream(const double* mine, double* all, std::size_t count,
                            CUstream_st* stream) override {
    if (!has_stream_) return false;
    const nb::gil_scoped_acquire gil;
    (*transport_)
        .attr("gather_on_stream")(capsule(mine, count), capsule(all, total(count)), device_, address(stream));
    return true;
  }

  bool exchange(const double* sent, double* received, const Neighbour* neighbours,
                std::size_t count) override {
    const nb::gil_scoped_acquire gil;
    const Traffic traffic(neighbours, count);
    (*transport_)
        .attr("exchange")(borrowed_array(sent, traffic.sends), borrowed_array(received, traffic.receives),
                          traffic.neighbours);
    return true;
  }

  bool exchange_on_stream(const double* sent, double* received, const Neighbour* neighbours,
                          std::size_t count, CUstream_st* stream) override {
    if (!has_stream_) return false;
    const nb::gil_scoped_acquire gil;
    const Traffic traffic(neighbours, count);
    (*transport_)
        .attr("exchange_on_stream")(capsule(sent, traffic.sends), capsule(received, traffic.receives),
                                    traffic.neighbours, device_, address(stream));
    return true;
  }

 private:
  struct Traffic {
    Traffic(const Neighbour* each, std::size_t count) {
      for (; count > 0; --count, ++each) {
        neighbours.append(nb::make_tuple(each->rank, each->sends, each->receives));
        sends += each->sends;
        receives += each->receives;
      }
    }

    nb::list neighbours;
    std::size_t sends = 0;
    std::size_t receives = 0;
  };

  std::size_t total(std::size_t count) const { return count * static_cast<std::size_t>(size_); }
  static std::intptr_t address(CUstream_st* stream) { return reinterpret_cast<std::intptr_t>(stream); }

  // None if it is empty.
  nb::object capsule(const double* data, std::size_t length) const {
    if (length == 0) return nb::none();
    return nb::ndarray<double>(const_cast<double*>(data), {length}, {}, {}, nb::dtype<double>(),
                               nb::device::cuda::value, device_)
        .cast(nb::rv_policy::reference);
  }

  int rank_;
  int size_;
  int device_;
  bool has_stream_;
  Held transport_;
};

}  // namespace steadyqn::python
