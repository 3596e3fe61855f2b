// Sparse matrices for the set-up, made a row at a time on all threads.
#pragma once

#include <algorithm>
#include <cstdint>
#include <exception>
#include <new>
#include <vector>

#include "src/cpu/threads.hpp"

namespace steadyqn::mesh {

/// A node by its number on this rank.
using Index = std::int32_t;

/// With small pages, their faults take a third of the set-up's time.
template <class T>
struct HugePages {
  using value_type = T;
  HugePages() = default;
  template <class U>
  HugePages(const HugePages<U>& /*other*/) {}

  T* allocate(std::size_t count) {
    void* memory = cpu::allocate_pages(count * sizeof(T));
    if (memory == nullptr) throw std::bad_alloc();
    return static_cast<T*>(memory);
  }
  void deallocate(T* memory, std::size_t /*count*/) noexcept { cpu::release_pages(memory); }
  bool operator==(const HugePages& /*other*/) const { return true; }
  bool operator!=(const HugePages& /*other*/) const { return false; }
};

template <class T>
using Array = std::vector<T, HugePages<T>>;

struct Entry {
  Index column;
  float value;
};

template <class T>
struct Range {
  T* first;
  T* last;
  T* begin() const { return first; }
  T* end() const { return last; }
  std::int64_t size() const { return last - first; }
};

/// Compressed rows.
struct Rows {
  Array<std::int64_t> starts{0};
  Array<Entry> entries;

  Index size() const { return static_cast<Index>(starts.size() - 1); }
  /// Rows past the last are empty.
  Range<const Entry> operator[](Index row) const {
    if (row >= size()) return {};
    return {entries.data() + starts[row], entries.data() + starts[row + 1]};
  }
  Range<Entry> edit(Index row) { return {entries.data() + starts[row], entries.data() + starts[row + 1]}; }
  void end_row() { starts.push_back(static_cast<std::int64_t>(entries.size())); }
  void append(const Rows& more) {
    for (Index row = 1; row <= more.size(); ++row)
      starts.push_back(static_cast<std::int64_t>(entries.size()) + more.starts[row]);
    entries.insert(entries.end(), more.entries.begin(), more.entries.end());
  }
};

/// Adds up the terms of one row. It sums in FP64 and rounds once, so their order hardly ever changes a bit.
/// It has no branch, and touches only the pages of the columns that it meets.
class RowSum {
 public:
  explicit RowSum(Index columns);
  RowSum(const RowSum&) = delete;
  RowSum& operator=(const RowSum&) = delete;
  ~RowSum();

  void add(Index column, double value) {
    met_[count_] = column;
    count_ += 1 - is_met_[column];
    is_met_[column] = 1;
    sums_[column] += value;
  }
  /// Calls use(entry) for each column that it has met, and starts afresh.
  template <class Use>
  void drain(Use use) {
    for (const Index column : Range<Index>{met_, met_ + count_}) {
      const auto sum = static_cast<float>(sums_[column]);
      sums_[column] = 0;
      is_met_[column] = 0;
      use(Entry{column, sum});
    }
    count_ = 0;
  }

 private:
  double* sums_;
  Index* met_;
  std::int16_t* is_met_;  // a byte could alias all else
  std::int64_t count_ = 0;
};

/// A thread costs more than it saves on fewer rows.
constexpr Index rows_of_a_part = 4096;

inline int parts_for(Index rows, int threads) { return std::clamp(rows / rows_of_a_part, 1, threads); }

/// Calls work(part, first, end) for each thread's share of the rows.
template <class Work>
void share_rows(Index rows, int threads, Work work) {
  const int parts = parts_for(rows, threads);
  std::vector<std::exception_ptr> failures(parts);
  cpu::share_parts(parts, parts, [&](std::int64_t part) {
    try {
      work(part, static_cast<Index>(rows * part / parts), static_cast<Index>(rows * (part + 1) / parts));
    } catch (...) {
      failures[part] = std::current_exception();
    }
  });
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

template <class Work>
void for_each_row(Index rows, int threads, Work work) {
  share_rows(rows, threads, [&](std::int64_t /*part*/, Index first, Index end) {
    for (Index row = first; row < end; ++row) work(row);
  });
}

/// fill(row, sum, entries) appends a row's entries, of which there are about `expected` in all.
template <class Fill>
Rows make_rows(Index rows, Index columns, std::size_t expected, int threads, Fill fill) {
  std::vector<Rows> parts(parts_for(rows, threads));
  share_rows(rows, threads, [&](std::int64_t part, Index first, Index end) {
    Rows own;
    own.starts.reserve((part == 0 ? rows : end - first) + std::size_t{1});
    own.entries.reserve(part == 0 ? expected : expected / parts.size());
    RowSum sum(columns);
    for (Index row = first; row < end; ++row) {
      fill(row, sum, own.entries);
      own.end_row();
    }
    parts[part] = std::move(own);
  });
  for (std::size_t part = 1; part < parts.size(); ++part) parts[0].append(parts[part]);
  return std::move(parts[0]);
}

}  // namespace steadyqn::mesh
