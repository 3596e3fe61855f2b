// The pyramids of all patches, and where their arrays and tables lie in Layout::initial.
#pragma once

#include "src/backend/arena.hpp"
#include "src/initial/pyramid.hpp"

namespace steadyqn::detail {

struct LevelPlan {
  explicit LevelPlan(const Setup& setup);

  /// Copies the tables to the backend's memory.
  void upload(Arena& arena) const;

  kernels::CoarseArrays coarse_arrays(const Arena& arena) const;
  const kernels::Level* level(const Arena& arena, std::size_t patch, std::size_t storey) const;
  kernels::Seam seam(const Arena& arena, std::size_t patch, std::size_t storey) const;
  /// Without its stage, sweep and elements.
  kernels::PointPass point_pass(const Arena& arena, std::size_t patch) const;
  /// The norms, and then the metric.
  double* sums(const Arena& arena) const { return at<double>(arena, sums_); }

  std::vector<Pyramid> pyramids;  // by patch
  InitialMemory memory;

 private:
  template <class T>
  static T* at(const Arena& arena, std::size_t offset) {
    return arena.at<T>(arena.layout().initial + offset);
  }
  std::size_t take(std::int64_t count, std::size_t bytes_each);
  void upload_points(Arena& arena, const Patch& patch) const;

  std::size_t array_bytes_ = 0;
  std::vector<std::size_t> levels_;              // by patch
  std::vector<std::vector<std::size_t>> slots_;  // by patch and storey
  std::size_t sums_ = 0;
  std::size_t message_ = 0;
  std::size_t places_ = 0;
  std::size_t cell_starts_ = 0;
  std::size_t by_cell_ = 0;
};

}  // namespace steadyqn::detail
