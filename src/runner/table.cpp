#include "src/runner/table.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <cmath>
#include <cstdio>
#include <stdexcept>
#include <unordered_set>
#include <utility>

namespace runner {
namespace {

using Text = std::string_view;
using Cells = std::vector<Text>;

constexpr std::array names_of_row_numbers{"", "id", "index", "node", "cell", "element"};

Text cell_at(const Cells& cells, std::size_t column) {
  return column < cells.size() ? cells[column] : Text();
}
std::string quoted(Text cell) { return "'" + std::string(cell.substr(0, 40)) + "'"; }
std::string column_text(std::size_t column) { return "column " + std::to_string(column + 1); }

std::size_t filled(const Cells& cells) {
  return static_cast<std::size_t>(cells.rend() -
                                  std::find_if_not(cells.rbegin(), cells.rend(), std::mem_fn(&Text::empty)));
}

/// A comma in a number is a decimal one only if no number has a point, and one cannot be a mark of thousands.
struct DecimalMarks {
  struct Place {
    Line line{};
    Text cell{};
  };
  Place comma, point;
  bool comma_is_decimal = false;

  void see(const Line& line, Text cell) {
    if (point.cell.empty() && cell.find('.') != Text::npos) point = {line, cell};
    const std::size_t at = cell.find(',');
    if (at == Text::npos) return;
    if (comma.cell.empty()) comma = {line, cell};
    const std::size_t digits_before = at - cell.find_first_of("0123456789,");
    const bool may_mark_thousands =
        cell.size() == at + 4 && digits_before >= 1 && digits_before <= 3 && cell[at - digits_before] != '0';
    comma_is_decimal = comma_is_decimal || !may_mark_thousands;
  }

  void require_one_reading(const Table& table) const {
    if (comma.cell.empty() || (comma_is_decimal && point.cell.empty())) return;
    table.refuse(comma.line, "has " + quoted(comma.cell) +
                                 (point.cell.empty() ? ", whose comma may mark decimals or thousands"
                                                     : ", but line " + std::to_string(point.line.number) +
                                                           " has " + quoted(point.cell)) +
                                 ": write decimal points, and no marks of thousands");
  }
};

}  // namespace

Table::Table(std::string path, const std::string& contents)
    : path_(std::move(path)), text_(read_text(path_, contents)), rows_(find_lines(text_)) {
  if (!rows_.empty() && rows_[0].text.size() >= 5 && lower_case(rows_[0].text.substr(0, 4)) == "sep=") {
    separator_ = rows_[0].text[4];
    rows_.erase(rows_.begin());
  }
  find_rows();
  if (rows_.empty())
    throw std::invalid_argument("'" + path_ + "' holds no " + contents + ": no line has numbers");
}

void Table::refuse(const Line& line, const std::string& fault) const {
  throw std::invalid_argument("line " + std::to_string(line.number) + " of '" + path_ + "' " + fault);
}

Cells Table::cells_of(const Line& line) const {
  return split(line.text, separator_ != 0 ? separator_ : separator_in(line.text));
}

// The last line with a number shows how a row looks. The rows begin where that column first has a number. The
// line above is one of them too if it has any number, so that a damaged first row is never taken for a title.
void Table::find_rows() {
  const auto first_number = [](const Cells& cells) {
    return static_cast<std::size_t>(std::find_if(cells.begin(), cells.end(), stands_for_number) -
                                    cells.begin());
  };
  const auto has_number = [&](const Cells& cells) { return first_number(cells) < cells.size(); };
  const auto last = std::find_if(rows_.rbegin(), rows_.rend(),
                                 [&](const Line& line) { return has_number(cells_of(line)); });
  if (last == rows_.rend()) return rows_.clear();
  const std::size_t column = first_number(cells_of(*last));
  const char separator = separator_ != 0 ? separator_ : separator_in(last->text);
  auto first = std::find_if(rows_.begin(), rows_.end(), [&](const Line& line) {
    return stands_for_number(cell_at(column == 0 ? cells_of(line) : split(line.text, separator), column));
  });
  if (first != rows_.begin() && has_number(split(std::prev(first)->text, separator))) --first;
  for (auto above = std::make_reverse_iterator(first); above != rows_.rend(); ++above) {
    auto& names = headings_.emplace_back();
    for (const Text cell : split(above->text, separator == ' ' ? separator_in(above->text) : separator))
      names.push_back(lower_case(cell));
  }
  rows_.erase(rows_.begin(), first);
}

std::string Table::name_of(std::size_t column) const {
  return !headings_.empty() && column < headings_[0].size() ? headings_[0][column] : "";
}

// Words in the first row and the last, such as remarks or the elements' symbols.
bool Table::is_label(std::size_t column) const {
  const auto has_word = [&](const Line& line) {
    const Text cell = cell_at(cells_of(line), column);
    return !cell.empty() && std::isalpha(static_cast<unsigned char>(cell[0])) != 0 &&
           !stands_for_number(cell);
  };
  return has_word(rows_.front()) && has_word(rows_.back());
}

// The name alone would not do, since it may be the first word of a title.
bool Table::begins_with_row_numbers() const {
  const auto& names = names_of_row_numbers;
  if (std::count(names.begin(), names.end(), name_of(0)) == 0 || name_of(0) == name_of(1)) return false;
  std::unordered_set<Text> seen;
  return std::all_of(rows_.begin(), rows_.end(), [&](const Line& row) {
    const Text cell = cell_at(cells_of(row), 0);
    return cell.find_first_not_of("0123456789") == Text::npos && seen.insert(cell).second;
  });
}

void Table::require_all_named(std::size_t names) const {
  const std::size_t cells = filled(cells_of(rows_.front()));
  if (cells <= names) return;
  refuse(rows_.front(), "has " + std::to_string(cells) + " cells, but the header names " +
                            std::to_string(names) + ": name them all");
}

Table::Columns Table::columns_of_numbers() const {
  const Cells first = cells_of(rows_.front());
  std::size_t width = filled(first);
  for (const Line& row : rows_) width = std::max(width, filled(cells_of(row)));
  const bool has_header = !name_of(1).empty();
  // A name over an empty column says that it should have numbers. Between spaces it may be a title's word.
  const bool has_own_separator = separator_ != 0 || rows_.front().text.find_first_of(",;\t") != Text::npos;
  if (has_header && has_own_separator && !name_of(width).empty()) ++width;
  Columns columns;
  for (std::size_t column = 0; column < width; ++column) {
    if (!(column == 0 && has_header && begins_with_row_numbers()) && !is_label(column))
      columns.push_back(column);
  }
  if (first.size() > width && !has_header) {
    if (width == 1)
      refuse(rows_.front(), "has nothing in column 2, nor has any other: fill it, or remove the separator");
    std::fprintf(stderr, "steadyqn: the last column of '%s' is empty, and is left out\n", path_.c_str());
  }
  return columns;
}

void Table::for_each_row(const Columns& columns, const Visit& visit) const {
  DecimalMarks marks;
  std::vector<double> numbers;
  std::size_t longest = 0;
  for (const Line& row : rows_) {
    const Cells cells = cells_of(row);
    const std::size_t end = filled(cells);
    numbers.clear();
    for (const std::size_t column : columns) {
      if (column >= end) break;
      const Text cell = cells[column];
      if (cell.empty()) refuse(row, "has nothing in " + column_text(column));
      const std::optional<double> number = to_number(cell);
      if (!number || !std::isfinite(*number)) {
        refuse(row, "must hold only finite numbers, but has " + quoted(cell) + " in " + column_text(column) +
                        ". Write plain numbers such as -1234.5, and begin a line of text with #");
      }
      marks.see(row, cell);
      numbers.push_back(*number);
    }
    longest = std::max(longest, numbers.size());
    visit(numbers, row);
  }
  if (longest < columns.size())
    refuse(rows_.front(), "has nothing in " + column_text(columns[longest]) + ", nor has any other");
  marks.require_one_reading(*this);
}

}  // namespace runner
