// The CPU's passes over a segment of the vectors. passes.cpp is compiled once for each instruction set.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/levels.hpp"

namespace steadyqn::kernels {
struct RowPass;
}

namespace steadyqn::cpu {

struct Segment {
  std::int64_t begin;
  std::int64_t end;
  bool bypass_cache;  // for stores that would leave the cache before they are read
};

/// The fine entries of a level's tile. Its buffers stay in the L1 cache.
constexpr int level_tile = 1024;

/// Those that reduce leave the segment's share of their results in `totals`.
struct Passes {
  void (*probe)(const kernels::Probe&, Segment, double* totals);
  void (*project)(const kernels::Project&, Segment, double* totals);
  void (*precondition)(const kernels::Precondition&, Segment, double* totals);
  void (*assemble)(const kernels::Assemble&, Segment, double* totals);
  void (*combine)(const kernels::Combine&, Segment);
  void (*level)(const kernels::LevelPass&, Segment tiles, double* totals);
  void (*sparse_level)(const kernels::SparsePass&, Segment nodes, double* totals);
  void (*records)(const kernels::RecordPass&, Segment variables, double* totals);
  void (*rows)(const kernels::RowPass&, Segment, double* totals);
};

struct InstructionSet {
  const char* name;
  Passes (*passes)(Precision working, Precision history);
};

/// Those that this processor runs, fastest first.
std::vector<InstructionSet> supported_instruction_sets();

Passes portable_passes(Precision working, Precision history);
Passes neon_passes(Precision working, Precision history);
Passes avx2_passes(Precision working, Precision history);
Passes avx512_passes(Precision working, Precision history);

}  // namespace steadyqn::cpu
