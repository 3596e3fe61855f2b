#pragma once

#include "src/backend/directions.hpp"

namespace steadyqn::detail {

/// The solver's vectors, and the steps of an iteration on them. Its parts hide the backend, the power-of-two
/// scales and the other ranks from the method. Nothing is allocated after construction.
struct Workspace {
  explicit Workspace(const Setup& setup) : arena(setup), initial(kind_of(setup.initial).make(arena, ranks)) {}

  Arena arena;
  Ranks ranks{arena};
  Iterates iterates{arena, ranks};
  std::unique_ptr<InitialMatrix> initial;
  Directions directions{arena, ranks, iterates, *initial};
};

}  // namespace steadyqn::detail
