#pragma once

#include <stdexcept>
#include <string>

#include "steadyqn/export.h"

namespace steadyqn {

enum class ErrorCode {
  invalid_argument = 1,  ///< An option, size, pointer or type breaks a rule.
  out_of_order,          ///< The call is not allowed in the solver's present state.
  out_of_memory,
  unavailable,    ///< The build or the machine has no such backend.
  device,         ///< A CUDA or cuBLAS call failed.
  checkpoint,     ///< A checkpoint could not be written or was refused.
  communication,  ///< A collective failed, or another rank did.
};

/// What the library throws. The message names the cause.
class STEADYQN_API Error : public std::runtime_error {
 public:
  Error(ErrorCode code, const std::string& message) : std::runtime_error(message), code_(code) {}
  ErrorCode code() const noexcept { return code_; }

 private:
  ErrorCode code_;
};

}  // namespace steadyqn
