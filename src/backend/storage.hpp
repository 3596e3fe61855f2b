#pragma once

#include <cstddef>

#include "src/backend/backend.hpp"

namespace steadyqn::detail {

/// The workspace's memory: the caller's, the caller's allocator's, or the backend's.
class Storage {
 public:
  Storage(const Setup& setup, VectorBackend& backend, std::size_t bytes);
  Storage(const Storage&) = delete;
  Storage& operator=(const Storage&) = delete;
  ~Storage();

  /// The aligned start.
  std::byte* data() const;

 private:
  const Options& options_;
  VectorBackend& backend_;
  std::size_t bytes_;
  void* pointer_;
};

}  // namespace steadyqn::detail
