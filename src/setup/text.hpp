// Builds the library's error messages.
#pragma once

#include <locale>
#include <sstream>
#include <string>

#include "steadyqn/error.hpp"

namespace steadyqn::detail {

template <class... Parts>
std::string concatenate(const Parts&... parts) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  (text << ... << parts);
  return text.str();
}

template <class... Parts>
[[noreturn]] void fail(ErrorCode code, const Parts&... parts) {
  throw Error(code, concatenate(parts...));
}

}  // namespace steadyqn::detail
