// Streams, events and launches. Nothing runs until the host waits for it.
#include <algorithm>
#include <chrono>
#include <utility>

#include "tests/emulator/state.hpp"

using namespace emulator;

struct CUstream_st {
  int device;
  std::shared_ptr<Queue> queue;
};

struct CUevent_st {
  using Time = std::chrono::steady_clock::time_point;
  bool timed;
  std::shared_ptr<Queue> queue;  // of the last record
  std::uint64_t ticket = 0;
  std::shared_ptr<Time> time;
};

namespace emulator {
namespace {

const std::shared_ptr<Queue>& queue_of(cudaStream_t stream) {
  return is_default(stream) ? state().default_queues[current_device()] : stream->queue;
}

bool is_held(const Queue& queue) { return queue.released && !*queue.released; }

void require_progress(const Queue& queue) {
  if (is_held(queue)) fault("the host would wait for ever for a collective");
}

void drain(Queue& queue, std::uint64_t ticket) {
  require_progress(queue);
  if (queue.completed >= ticket) return;
  if (state().running++ == 0) state().memory.set_accessible(true);
  while (queue.completed < ticket) {
    const auto work = std::move(queue.work.front());
    queue.work.pop_front();
    ++queue.completed;
    work();
  }
  if (--state().running == 0) state().memory.set_accessible(false);
}

bool is_legal(dim3 grid, dim3 block) {
  const std::uint64_t threads = std::uint64_t{block.x} * block.y * block.z;
  return threads >= 1 && threads <= 1024 && block.z <= 64 && grid.x >= 1 && grid.x <= 0x7fffffffU &&
         grid.y >= 1 && grid.y <= 65535 && grid.z >= 1 && grid.z <= 65535;
}

template <class Resource>
cudaError_t destroy(const char* name, Resource* resource) {
  const Call call(name);
  delete resource;
  --state().counts.live_resources;
  return call.fails() ? report(cudaErrorUnknown) : cudaSuccess;
}

}  // namespace

bool is_default(cudaStream_t stream) { return reinterpret_cast<std::uintptr_t>(stream) <= 2; }

bool is_blocking(cudaStream_t stream) {
  return is_default(stream) || stream->queue == state().default_queues[stream->device];
}

void hold(cudaStream_t stream, std::shared_ptr<const bool> released) {
  queue_of(stream)->released = std::move(released);
}

void require_progress(cudaStream_t stream) { require_progress(*queue_of(stream)); }

bool is_on_current_device(cudaStream_t stream) {
  return is_default(stream) || stream->device == current_device();
}

void enqueue(cudaStream_t stream, std::function<void()> work) {
  if (goes_into_graph(stream)) return;
  if (is_default(stream)) ++state().counts.default_stream_work;
  Queue& queue = *queue_of(stream);
  queue.work.push_back(std::move(work));
  ++queue.submitted;
  if (is_unified()) drain(queue, queue.submitted);
}

void drain_everything() {
  ++state().counts.synchronisations;
  ++state().counts.device_synchronisations;
  for (const auto& queue : state().default_queues) drain(*queue, queue->submitted);
  auto& others = state().other_queues;
  others.erase(std::remove_if(others.begin(), others.end(), [](const auto& each) { return each.expired(); }),
               others.end());
  for (const auto& each : others) {
    if (const auto queue = each.lock()) drain(*queue, queue->submitted);
  }
}

cudaError_t launch(const cudaLaunchConfig_t& config, std::function<void()> thread) {
  const Call call("cudaLaunchKernelEx");
  if (call.fails()) return report(cudaErrorLaunchOutOfResources);
  if (!is_legal(config.gridDim, config.blockDim)) return report(cudaErrorInvalidConfiguration);
  if (!is_on_current_device(config.stream)) return report(cudaErrorInvalidResourceHandle);
  ++state().counts.launches;
  enqueue(config.stream, [grid = config.gridDim, block = config.blockDim, thread = std::move(thread)] {
    run_grid(grid, block, thread);
  });
  return cudaSuccess;
}

}  // namespace emulator

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  *stream = new CUstream_st{current_device(), state().default_queues[current_device()]};
  if (flags == cudaStreamNonBlocking)
    state().other_queues.push_back((*stream)->queue = std::make_shared<Queue>());
  ++state().counts.live_resources;
  return cudaSuccess;
}

cudaError_t cudaStreamGetFlags(cudaStream_t stream, unsigned* flags) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  *flags = is_blocking(stream) ? cudaStreamDefault : cudaStreamNonBlocking;
  return cudaSuccess;
}

cudaError_t cudaStreamGetDevice(cudaStream_t stream, int* device) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  if (spoils_capture(stream)) return report(cudaErrorStreamCaptureUnsupported);
  *device = is_default(stream) ? current_device() : stream->device;
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const std::lock_guard lock(state().mutex);
  drain(*stream->queue, stream->queue->submitted);
  return destroy(__func__, stream);
}

// A failing wait, like a real one, returns only when the stream's work has ended.
cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  const Call call(__func__);
  if (spoils_capture(stream)) return report(cudaErrorStreamCaptureUnsupported);
  ++state().counts.synchronisations;
  drain(*queue_of(stream), queue_of(stream)->submitted);
  return call.fails() ? report(cudaErrorUnknown) : cudaSuccess;
}

// Work is not ready at the first poll. The one that finds it done counts as the synchronisation.
cudaError_t cudaStreamQuery(cudaStream_t stream) {
  const std::lock_guard lock(state().mutex);
  if (spoils_capture(stream)) return report(cudaErrorStreamCaptureUnsupported);
  Queue& queue = *queue_of(stream);
  if (is_held(queue) || (!queue.work.empty() && !std::exchange(queue.polled, true))) return cudaErrorNotReady;
  queue.polled = false;
  return cudaStreamSynchronize(stream);
}

cudaError_t cudaDeviceSynchronize() {
  const Call call(__func__);
  if (spoils_capture()) return report(cudaErrorStreamCaptureUnsupported);
  drain_everything();
  return call.fails() ? report(cudaErrorUnknown) : cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned flags) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  *event = new CUevent_st{(flags & cudaEventDisableTiming) == 0, nullptr, 0, nullptr};
  ++state().counts.live_resources;
  return cudaSuccess;
}

cudaError_t cudaEventCreate(cudaEvent_t* event) { return cudaEventCreateWithFlags(event, cudaEventDefault); }

cudaError_t cudaEventDestroy(cudaEvent_t event) { return destroy(__func__, event); }

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  event->time = std::make_shared<CUevent_st::Time>();
  enqueue(stream, [time = event->time] { *time = std::chrono::steady_clock::now(); });
  event->queue = queue_of(stream);
  event->ticket = event->queue->submitted;
  return cudaSuccess;
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned /*flags*/) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  if (event->queue)
    enqueue(stream, [queue = event->queue, ticket = event->ticket] { drain(*queue, ticket); });
  return cudaSuccess;
}

cudaError_t cudaEventElapsedTime(float* milliseconds, cudaEvent_t start, cudaEvent_t end) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  for (const CUevent_st* event : {start, end}) {
    if (!event->queue || !event->timed) return report(cudaErrorInvalidResourceHandle);
    if (event->queue->completed < event->ticket) return cudaErrorNotReady;
  }
  *milliseconds = std::chrono::duration<float, std::milli>(*end->time - *start->time).count();
  return cudaSuccess;
}
