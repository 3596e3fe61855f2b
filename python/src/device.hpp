#pragma once

#include <memory>

#include "src/backend/device.hpp"

namespace steadyqn::python {

using detail::Device;

/// A negative number is the host. A GPU comes with a stream of the solver's own.
std::unique_ptr<Device> open_device(int number);

}  // namespace steadyqn::python
