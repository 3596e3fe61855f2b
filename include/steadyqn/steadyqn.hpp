// The whole C++ interface, but for the optional mpi.hpp and nccl.hpp.
#pragma once

#include "steadyqn/geometry.hpp"
#include "steadyqn/gradient_check.hpp"
#include "steadyqn/minimize.hpp"
#include "steadyqn/names.hpp"
#include "steadyqn/solver.hpp"
#include "steadyqn/system.hpp"
