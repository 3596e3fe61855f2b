// The messages between ranks while a pyramid is built.
#pragma once

#include <cstdint>
#include <vector>

#include "steadyqn/communicator.hpp"

namespace steadyqn::mesh {

/// Its integers are below 2⁵³.
using Message = std::vector<double>;

class Reader {
 public:
  explicit Reader(const Message& message) : next_(message.data()), end_(next_ + message.size()) {}
  bool at_end() const { return next_ == end_; }
  double number() { return *next_++; }
  std::int64_t integer() { return static_cast<std::int64_t>(*next_++); }

 private:
  const double* next_;
  const double* end_;
};

template <class... Values>
void write(Message& message, Values... values) {
  (message.push_back(static_cast<double>(values)), ...);
}

/// All its calls are collective, and throw if another rank has reported a failure instead. By default it is
/// one rank alone.
struct Peers {
  Communicator* communicator = nullptr;
  bool has_exchange = false;

  int rank() const { return communicator != nullptr ? communicator->rank() : 0; }
  int size() const { return communicator != nullptr ? communicator->size() : 1; }

  /// Each rank's value.
  std::vector<double> gather(double mine) const;
  double sum(double mine) const;
  double max(double mine) const;
  /// Each rank's message.
  std::vector<Message> broadcast(const Message& mine) const;
  /// Takes a message for each other rank, and returns one from each.
  std::vector<Message> deliver(const std::vector<Message>& sent) const;
};

}  // namespace steadyqn::mesh
