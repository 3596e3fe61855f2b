// When a solve that has not converged ends, or leaves a rung of its ladder. These read the state alone.
#pragma once

#include <optional>

#include "src/method/state.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn::detail {

std::optional<Reason> reason_to_give_up(const Setup& setup, const State& state);

/// Whether the present merit leads no further, though the constraints are not met.
bool is_stuck_off_rows(const State& state);

/// Whether more iterations in the present precision would gain nothing.
bool rung_is_spent(const Options& options, const State& state);

/// Whether a trial shows that its precision has become too coarse to be worth another.
bool outgrows_rung(const Trial& trial);

}  // namespace steadyqn::detail
