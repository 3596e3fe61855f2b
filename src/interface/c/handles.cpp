#include "src/interface/c/handles.hpp"

#include <cstdio>
#include <new>

namespace steadyqn::c {

steadyqn_status Handle::record_failure() noexcept {
  const auto record = [&](steadyqn_status status, const char* message) {
    std::snprintf(error.data(), error.size(), "%s", message);
    return status;
  };
  try {
    throw;
  } catch (const Error& failure) {
    return record(static_cast<steadyqn_status>(failure.code()), failure.what());
  } catch (const ObjectiveError& failure) {
    return record(STEADYQN_OBJECTIVE_ERROR, failure.what());
  } catch (const std::bad_alloc&) {
    return record(STEADYQN_OUT_OF_MEMORY, "the host is out of memory");
  } catch (const std::exception& failure) {
    return record(STEADYQN_INTERNAL_ERROR, failure.what());
  } catch (...) {
    return record(STEADYQN_INTERNAL_ERROR, "an unknown exception was thrown");
  }
}

void require_array(const void* values, const char* name, std::int64_t count, const char* count_name) {
  if (count < 0) fail(ErrorCode::invalid_argument, count_name, " is ", count, ", but must be at least 0");
  if (count > 0) not_null(values, name);
}

std::vector<std::int64_t> copy_indices(const void* indices, const char* name, std::int64_t count,
                                       steadyqn_index_type type) {
  require_array(indices, name, count, "the number of indices");
  const auto copy = [&](const auto* first) { return std::vector<std::int64_t>(first, first + count); };
  if (type == STEADYQN_INT32) return copy(static_cast<const std::int32_t*>(indices));
  if (type == STEADYQN_INT64) return copy(static_cast<const std::int64_t*>(indices));
  fail(ErrorCode::invalid_argument, "the index type is ", static_cast<int>(type),
       ", but must be STEADYQN_INT32 or STEADYQN_INT64");
}

// The starts say how much of the caller's memory to read, so they are checked before it is.
CompressedRows::CompressedRows(const void* given_starts, std::int64_t rows, const void* given_indices,
                               steadyqn_index_type type, int base) {
  constexpr auto invalid = ErrorCode::invalid_argument;
  if (base != 0 && base != 1) fail(invalid, "base is ", base, ", but must be 0 or 1");
  require_array(given_starts, "starts", rows, "the number of rows");
  starts = copy_indices(given_starts, "starts", rows + 1, type);
  if (starts[0] != base) fail(invalid, "the first start is ", starts[0], ", but must be the base, ", base);
  for (std::size_t row = 0; row + 1 < starts.size(); ++row) {
    if (starts[row + 1] >= starts[row]) continue;
    fail(invalid, "row ", row + base, " starts at ", starts[row], ", but ends at ", starts[row + 1]);
  }
  indices = copy_indices(given_indices, "the array of indices", starts.back() - base, type);
}

}  // namespace steadyqn::c

extern "C" {

const char* steadyqn_version(void) { return STEADYQN_VERSION; }

const char* steadyqn_last_error(const void* handle) {
  return handle != nullptr ? static_cast<const steadyqn::c::Handle*>(handle)->error.data()
                           : "the handle is a null pointer";
}

}  // extern "C"
