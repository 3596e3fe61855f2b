// The CPU's passes over a segment of the vectors. passes.cpp is compiled once for each instruction set.
#pragma once

#include <cstdint>
#include <vector>

#include "kernels/operations.hpp"

namespace steadyqn::cpu {

struct Segment {
  std::int64_t begin;
  std::int64_t end;
  bool bypass_cache;  // for stores that would leave the cache before they are read
};

struct Passes {
  void (*round)(const kernels::Round&, Segment);
  void (*combine)(const kernels::Combine&, Segment);
  void (*probe)(const kernels::Probe&, Segment, double* totals);
  void (*project)(const kernels::Project&, Segment, double* dots);
};

struct InstructionSet {
  const char* name;
  Passes (*passes)(Precision working, Precision history);
};

/// Those that this processor runs, fastest first.
std::vector<InstructionSet> supported_instruction_sets();

Passes portable_passes(Precision working, Precision history);
Passes avx2_passes(Precision working, Precision history);
Passes avx512_passes(Precision working, Precision history);

}  // namespace steadyqn::cpu
