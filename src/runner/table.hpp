#pragma once

#include <functional>

#include "src/runner/table_text.hpp"

namespace runner {

/// A text file with rows of numbers, and perhaps titles, a header and columns of labels. What could be read
/// in two ways is refused, with the line and the cause.
class Table {
 public:
  using Columns = std::vector<std::size_t>;
  using Visit = std::function<void(const std::vector<double>& numbers, const Line& line)>;

  /// `contents` is what the rows are, such as "points".
  Table(std::string path, const std::string& contents);
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;

  /// The cells of each line above the numbers, in lower case, from the nearest up.
  const std::vector<std::vector<std::string>>& headings() const { return headings_; }
  /// The cells of the first row, empty ones too.
  std::size_t width() const { return cells_of(rows_.front()).size(); }
  /// Throws if the rows are longer than a header, whose names might then stand over other columns.
  void require_all_named(std::size_t names) const;
  /// All but those of labels, of the rows' own numbers, and an empty one at the end.
  Columns columns_of_numbers() const;

  /// A row may end before its last columns, but some row must reach each.
  void for_each_row(const Columns& columns, const Visit& visit) const;

  [[noreturn]] void refuse(const Line& line, const std::string& fault) const;

 private:
  std::vector<std::string_view> cells_of(const Line& line) const;
  void find_rows();
  std::string name_of(std::size_t column) const;
  bool begins_with_row_numbers() const;
  bool is_label(std::size_t column) const;

  std::string path_;
  std::string text_;
  std::vector<Line> rows_;
  std::vector<std::vector<std::string>> headings_;
  char separator_ = 0;  // if the file names one
};

}  // namespace runner
