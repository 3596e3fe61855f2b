#pragma once

#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "src/backend/scalars.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {

/// Moves scalars to or from a list of doubles, so that one persist() function both saves and loads.
/// The order of the fields is part of the checkpoint format.
class Archive {
 public:
  Archive() = default;
  Archive(std::vector<double> values, std::int64_t version)
      : values_(std::move(values)), version_(version), loading_(true) {}

  static constexpr std::int64_t newest_version = 4;
  /// A field that a format lacks keeps its first value.
  std::int64_t version() const { return version_; }

  template <class... Fields>
  void operator()(Fields&... fields) {
    (transfer(fields), ...);
  }

  /// An integer or enumerator from 0 to `max`.
  template <class T>
  void bounded(T& field, std::int64_t max) {
    auto value = static_cast<double>(field);
    transfer(value);
    if (!(value >= 0 && value <= static_cast<double>(max) && value == std::floor(value))) {
      fail(ErrorCode::checkpoint, "it is corrupt: scalar ", position_ - 1, " is ", value);
    }
    field = static_cast<T>(static_cast<std::int64_t>(value));
  }

  /// Passes over `count` fields that only the formats before `version` have.
  void retired_in(std::int64_t version, int count = 1) {
    for (double unused = 0; version_ < version && count > 0; --count) transfer(unused);
  }

  const std::vector<double>& values() const { return values_; }
  bool at_end() const { return position_ == values_.size(); }

 private:
  void transfer(double& value) {
    if (!loading_) values_.push_back(value);
    if (at_end()) fail(ErrorCode::checkpoint, "it is corrupt: it has too few scalars");
    value = values_[position_++];
  }
  void transfer(bool& value) { bounded(value, 1); }
  void transfer(int& value) { bounded(value, 1 << 30); }
  void transfer(std::int64_t& value) { bounded(value, std::int64_t{1} << 53); }
  void transfer(Point& point) {
    (*this)(point.f, point.gradient_norm, point.gradient_max);
    if (version_ >= 2) transfer(point.on_bound);
  }

  std::vector<double> values_;
  std::int64_t version_ = newest_version;
  std::size_t position_ = 0;
  bool loading_ = false;
};

}  // namespace steadyqn::detail
