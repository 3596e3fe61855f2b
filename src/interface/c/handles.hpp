// What stands behind the C interface's handles, and how an exception becomes a status.
#pragma once

#include <array>
#include <memory>
#include <stdexcept>

#include "src/setup/text.hpp"
#include "steadyqn/gradient_check.hpp"
#include "steadyqn/steadyqn.h"

namespace steadyqn::c {

using detail::fail;

/// The first base of both handles. Recording an error allocates nothing.
struct Handle {
  std::array<char, 1024> error{};

  /// Takes the message of the exception in flight, and returns its status.
  steadyqn_status record_failure() noexcept;
};

/// One of the caller's functions has returned something other than 0.
struct ObjectiveError : std::runtime_error {
  ObjectiveError(const char* function, int status)
      : std::runtime_error(detail::concatenate(function, " returned ", status)) {}
};

template <class Work>
steadyqn_status attempt(Handle* handle, Work work) noexcept {
  if (handle == nullptr) return STEADYQN_INVALID_ARGUMENT;
  try {
    work();
    return STEADYQN_OK;
  } catch (...) {
    return handle->record_failure();
  }
}

template <class T>
T* not_null(T* pointer, const char* name) {
  if (pointer == nullptr) fail(ErrorCode::invalid_argument, name, " is a null pointer");
  return pointer;
}

/// Throws unless `count` is at least 0, and `values` is there if it is more.
void require_array(const void* values, const char* name, std::int64_t count, const char* count_name);
std::vector<std::int64_t> copy_indices(const void* indices, const char* name, std::int64_t count,
                                       steadyqn_index_type type);

/// A copy of the caller's compressed rows, still counted from `base`.
struct CompressedRows {
  CompressedRows(const void* given_starts, std::int64_t rows, const void* given_indices,
                 steadyqn_index_type type, int base);

  std::vector<std::int64_t> starts;
  std::vector<std::int64_t> indices;
};

inline steadyqn_precision to_c(Precision precision) { return static_cast<steadyqn_precision>(precision); }
inline Vector vector_of(const void* values, std::int64_t n, steadyqn_precision precision) {
  return {const_cast<void*>(values), n, static_cast<Precision>(precision)};
}

}  // namespace steadyqn::c

struct steadyqn_options : steadyqn::c::Handle {
  steadyqn::Options options;
  std::shared_ptr<steadyqn::Communicator> communicator;  // shared with the solvers made from these options
  steadyqn::GradientCheck check;
  steadyqn_gradient_check check_for_c{};
};
