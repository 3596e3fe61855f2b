// When a solve ends, or leaves a rung of its ladder. These read the state alone.
#pragma once

#include <optional>

#include "src/method/state.hpp"
#include "steadyqn/result.hpp"

namespace steadyqn::detail {

/// The ‖g‖∞ at which the solve has converged.
double gradient_tolerance(const Options& options, const State& state);

/// A relative tolerance that is given alone decides alone. The default absolute one then only makes a success
/// of a solve that cannot go on.
bool relative_tolerance_is_alone(const Options& options);

/// `reason`, or `converged` if the best point meets that default.
Reason fall_back_on_default(Reason reason, const State& state);

/// Whether the default tolerance has ended a converged solve before g had fallen much.
bool tolerance_is_loose(const Options& options, const State& state);

std::optional<Reason> reason_to_give_up(const Setup& setup, const State& state);

/// Whether the present merit leads no further, though the constraints are not met.
bool is_stuck_off_rows(const State& state);

/// Whether more iterations in the present precision would gain nothing.
bool rung_is_spent(const Options& options, const State& state);

/// Whether a trial shows that its precision has become too coarse to be worth another.
bool outgrows_rung(const Trial& trial);

}  // namespace steadyqn::detail
