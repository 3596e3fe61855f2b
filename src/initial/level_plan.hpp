// The pyramids of all patches, and where their arrays and tables lie in Layout::initial.
#pragma once

#include "src/backend/arena.hpp"
#include "src/initial/pyramid.hpp"
#include "src/initial/seam_routes.hpp"

namespace steadyqn::detail {

/// The seams of all patches on one level, which share one message.
struct JoinedSeam {
  SeamRoutes routes;
  kernels::PackSeam pack;
  kernels::SumSeam sum;
};

/// Without an arena it only counts the memory, and its pointers are null. With one, it copies the tables
/// there.
class LevelPlan {
 public:
  LevelPlan(const Setup& setup, Arena* arena);

  struct PatchLevels : Pyramid {
    using Pyramid::Pyramid;
    // In the backend's memory.
    const kernels::Level* small_grids = nullptr;
    const kernels::SparseLevel* small_sparse = nullptr;
    const std::int32_t* places = nullptr;
    const float* ramp = nullptr;
  };

  std::vector<PatchLevels> patches;
  std::vector<JoinedSeam> seams;  // after the descent from each level
  kernels::CoarseArrays coarse{};
  double* sums = nullptr;  // the norms, and then the metric
  InitialMemory memory;

 private:
  template <class T>
  T* take(std::int64_t count);
  template <class T>
  const T* upload(const T* values, std::int64_t count);
  void place_sparse_levels(const Patch& patch, PatchLevels& levels);
  void place_seams(const Setup& setup);

  Arena* arena_;
};

}  // namespace steadyqn::detail
