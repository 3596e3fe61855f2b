#pragma once

#include <array>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

namespace runner {

/// The shortest text that reads back as the same number.
template <class Number>
std::string exact_text(Number value) {
  std::array<char, 32> text{};
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

/// Writes one JSON object. A number that is not finite becomes null.
class Json {
 public:
  template <class T>
  Json& add(std::string_view key, const T& value) {
    members_.append(members_.empty() ? "" : ", ").append(encode(key)).append(": ").append(encode(value));
    return *this;
  }

  std::string text() const { return "{" + members_ + "}"; }

 private:
  static std::string encode(const Json& object) { return object.text(); }

  static std::string encode(std::string_view text) {
    std::string quoted = "\"";
    for (const char c : text) {
      std::array<char, 8> piece{c};
      if (c == '"' || c == '\\' || (c >= 0 && c < ' '))
        std::snprintf(piece.data(), piece.size(), "\\u%04x", c);
      quoted += piece.data();
    }
    return quoted + '"';
  }

  template <class Number, class = std::enable_if_t<std::is_arithmetic_v<Number>>>
  static std::string encode(Number value) {
    if constexpr (std::is_same_v<Number, bool>) {
      return value ? "true" : "false";
    } else {
      return std::isfinite(value) ? exact_text(value) : "null";
    }
  }

  template <class T>
  static std::string encode(const std::vector<T>& values) {
    std::string list;
    for (const T& value : values) list.append(list.empty() ? "" : ", ").append(encode(value));
    return "[" + list + "]";
  }

  std::string members_;
};

}  // namespace runner
