#pragma once

#include <memory>

#include "src/backend/backend.hpp"

namespace steadyqn::cuda {

/// Queues the operations of the constraints. It is made and called with the solver's device current.
class RowEngine {
 public:
  RowEngine() = default;
  RowEngine(const RowEngine&) = delete;
  RowEngine& operator=(const RowEngine&) = delete;
  virtual ~RowEngine() = default;

  virtual void run(const kernels::RowPass& pass) const = 0;
  virtual void run(const kernels::RowOperation& operation) const = 0;
};

/// Null without constraints.
std::unique_ptr<RowEngine> make_row_engine(const detail::Setup& setup, unsigned* ticket);

}  // namespace steadyqn::cuda
