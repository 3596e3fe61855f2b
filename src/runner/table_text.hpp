// The lines, cells and numbers of a table, as people and spreadsheets write them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace runner {

struct Line {
  std::string_view text;  // without its comment
  std::int64_t number;
};

/// A file's bytes without a byte-order mark, and in one byte for each ASCII letter even if it is UTF-16.
std::string read_text(const std::string& path, const std::string& contents);

/// Leaves out comments, code fences, and lines that have only separators. Any line end will do.
std::vector<Line> find_lines(std::string_view text);

/// ';', '\t', ',' or ' ', which stands for any run of blanks.
char separator_in(std::string_view line);
/// Without their quotes and the blanks around them.
std::vector<std::string_view> split(std::string_view line, char separator);

/// It may have a decimal comma, a typographic minus or Fortran's exponent. It may not be finite.
std::optional<double> to_number(std::string_view cell);
/// It is a number, or says that one is missing, as n/a and #DIV/0! do.
bool stands_for_number(std::string_view cell);
std::string lower_case(std::string_view text);

}  // namespace runner
