#include "src/mesh/rows.hpp"

#include <cstdlib>

namespace steadyqn::mesh {

// calloc leaves the zeroing to the system, a page at a time.
RowSum::RowSum(Index columns) {
  const std::size_t room = static_cast<std::size_t>(columns) + 2;
  void* memory = std::calloc(room, sizeof *sums_ + sizeof *met_ + sizeof *is_met_);
  if (memory == nullptr) throw std::bad_alloc();
  sums_ = static_cast<double*>(memory);
  met_ = reinterpret_cast<Index*>(sums_ + room);
  is_met_ = reinterpret_cast<std::int16_t*>(met_ + room);
}

RowSum::~RowSum() { std::free(sums_); }

}  // namespace steadyqn::mesh
