// Checks of the stream and the memory that the caller gives. They queue nothing and wait for nothing.
#pragma once

#include "src/cuda/gpu.hpp"

namespace steadyqn::cuda {

/// Throws while the stream is being captured into a graph, and leaves that capture intact.
void require_no_capture(const Gpu& gpu);
/// Throws unless the stream is the device's. Call require_no_capture() first: this can spoil a capture.
void require_stream_on_device(const Gpu& gpu);
/// Throws unless the memory is the device's, or managed.
void require_memory_on_device(const Gpu& gpu, const void* pointer, const char* what);

}  // namespace steadyqn::cuda
