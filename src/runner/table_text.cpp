#include "src/runner/table_text.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <fstream>
#include <stdexcept>

namespace runner {
namespace {

using Text = std::string_view;

constexpr Text blanks = " \t";
constexpr std::array spreadsheet_errors{"#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"};

bool starts_with(Text text, Text start) { return text.substr(0, start.size()) == start; }
bool has(Text text, char letter) { return text.find(letter) != Text::npos; }

Text trimmed(Text text) {
  text.remove_prefix(std::min(text.find_first_not_of(blanks), text.size()));
  return text.substr(0, text.find_last_not_of(blanks) + 1);
}

bool is_spreadsheet_error(Text text) {
  return std::any_of(spreadsheet_errors.begin(), spreadsheet_errors.end(),
                     [&](Text error) { return starts_with(text, error); });
}

// The first place from `from` on that is outside quotes and that `is_wanted`, or else the end.
template <class Test>
std::size_t find_unquoted(Text line, std::size_t from, Test is_wanted) {
  for (bool is_quoted = false; from < line.size(); ++from) {
    if (line[from] == '"') is_quoted = !is_quoted;
    if (!is_quoted && is_wanted(from)) break;
  }
  return from;
}

bool has_unquoted(Text line, char letter) {
  return find_unquoted(line, 0, [&](std::size_t i) { return line[i] == letter; }) < line.size();
}

std::string from_utf16(Text bytes, bool is_big_endian) {
  std::string text;
  for (std::size_t i = 0; i + 1 < bytes.size(); i += 2) {
    const auto byte = [&](bool is_high) {
      return static_cast<unsigned char>(bytes[i + (is_high != is_big_endian)]);
    };
    const unsigned code = byte(true) << 8 | byte(false);
    text += code < 128 ? static_cast<char>(code) : code == u'−' ? '-' : '?';
  }
  return text;
}

}  // namespace

std::string read_text(const std::string& path, const std::string& contents) {
  std::ifstream file(path, std::ios::binary);
  std::string text;
  std::array<char, 1 << 16> piece;
  while (file.read(piece.data(), piece.size()) || file.gcount() > 0)
    text.append(piece.data(), static_cast<std::size_t>(file.gcount()));
  if (!file.eof())
    throw std::runtime_error("cannot read the " + contents + " '" + path + "': " + std::strerror(errno));
  if (starts_with(text, "\xef\xbb\xbf")) text.erase(0, 3);
  if (starts_with(text, "\xff\xfe") || starts_with(text, "\xfe\xff"))
    text = from_utf16(Text(text).substr(2), text[0] == '\xfe');
  if (has(text, '\0'))
    throw std::invalid_argument("'" + path + "' is not text: save the " + contents + " as CSV");
  return text;
}

std::vector<Line> find_lines(Text text) {
  std::vector<Line> lines;
  for (std::int64_t number = 1; !text.empty(); ++number) {
    Text line = text.substr(0, text.find_first_of("\r\n"));
    text.remove_prefix(line.size());
    text.remove_prefix(starts_with(text, "\r\n") ? 2 : std::min<std::size_t>(1, text.size()));
    line = line.substr(0, find_unquoted(line, 0, [&](std::size_t i) {
                         return line[i] == '#' && !is_spreadsheet_error(line.substr(i));
                       }));
    if (line.find_first_not_of(" \t,;\"") != Text::npos && !starts_with(line, "```"))
      lines.push_back({line, number});
  }
  return lines;
}

// Between tabs a comma is a decimal one, unless it stands next to a blank.
char separator_in(Text line) {
  if (has_unquoted(line, ';')) return ';';
  if (!has_unquoted(line, ',')) return has(trimmed(line), '\t') ? '\t' : ' ';
  const bool commas_separate = line.find(",\t") != Text::npos || line.find("\t,") != Text::npos;
  return has(trimmed(line), '\t') && !commas_separate ? '\t' : ',';
}

std::vector<Text> split(Text line, char separator) {
  // Tabs may only align numbers. A name between tabs may have spaces in it.
  const bool runs_count_once = has(blanks, separator);
  const Text first_word = trimmed(line).substr(0, trimmed(line).find_first_of(blanks));
  const Text separators =
      separator == ' ' || (separator == '\t' && to_number(first_word)) ? blanks : Text(&separator, 1);
  std::vector<Text> cells;
  for (std::size_t begin = 0, end = 0; begin <= line.size(); begin = end + 1) {
    end = find_unquoted(line, begin, [&](std::size_t i) { return has(separators, line[i]); });
    Text cell = trimmed(line.substr(begin, end - begin));
    if (cell.empty() && runs_count_once) continue;
    if (cell.size() >= 2 && cell.front() == '"' && cell.back() == '"')
      cell = trimmed(cell.substr(1, cell.size() - 2));
    cells.push_back(cell);
  }
  return cells;
}

std::optional<double> to_number(Text cell) {
  std::string text(cell);
  if (constexpr Text minus = "−"; starts_with(text, minus)) text.replace(0, minus.size(), "-");
  if (starts_with(text, "+") && !starts_with(text, "+-")) text.erase(0, 1);
  for (char& letter : text) letter = letter == ',' ? '.' : letter == 'd' || letter == 'D' ? 'e' : letter;
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (end != text.data() + text.size() || error == std::errc::invalid_argument) return std::nullopt;
  return error == std::errc{} ? value : std::strtod(text.c_str(), nullptr);  // 0 or infinity
}

bool stands_for_number(Text cell) {
  const std::string word = lower_case(cell);
  return to_number(cell) || is_spreadsheet_error(cell) || word == "n/a" || cell == "NA" || word == "null" ||
         word == "none";
}

std::string lower_case(Text text) {
  std::string lower(text);
  for (char& letter : lower) letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  return lower;
}

}  // namespace runner
