// Stream capture in the global mode, one stream at a time. A graph is only a count of what went into it.
#include <utility>

#include "tests/emulator/state.hpp"

using namespace emulator;

struct CUgraph_st {
  std::size_t nodes = 0;
};

namespace {

struct Capture {
  cudaStream_t stream = nullptr;
  cudaStreamCaptureStatus status = cudaStreamCaptureStatusNone;
  CUgraph_st graph;
};
Capture capture;

bool is_captured(cudaStream_t stream) { return capture.stream != nullptr && stream == capture.stream; }

bool waits_for_capture(cudaStream_t stream) {
  return capture.stream != nullptr && is_default(stream) && is_blocking(capture.stream);
}

}  // namespace

bool emulator::spoils_capture() {
  if (capture.stream != nullptr) capture.status = cudaStreamCaptureStatusInvalidated;
  return capture.stream != nullptr;
}

bool emulator::spoils_capture(cudaStream_t stream) {
  return (is_captured(stream) || waits_for_capture(stream)) && spoils_capture();
}

bool emulator::goes_into_graph(cudaStream_t stream) {
  if (is_captured(stream)) ++capture.graph.nodes;
  return is_captured(stream) || spoils_capture(stream);
}

cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode mode) {
  const Call call(__func__);
  if (is_default(stream) || capture.stream != nullptr || mode != cudaStreamCaptureModeGlobal)
    fault("this form of capture is not emulated");
  capture = {stream, cudaStreamCaptureStatusActive, {}};
  return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
  const Call call(__func__);
  if (!is_captured(stream)) return report(cudaErrorStreamCaptureUnmatched);
  const Capture ended = std::exchange(capture, {});
  *graph = ended.status == cudaStreamCaptureStatusActive ? new CUgraph_st(ended.graph) : nullptr;
  return *graph != nullptr ? cudaSuccess : report(cudaErrorStreamCaptureInvalidated);
}

cudaError_t cudaStreamIsCapturing(cudaStream_t stream, cudaStreamCaptureStatus* status) {
  const Call call(__func__);
  if (call.fails()) return report(cudaErrorUnknown);
  if (waits_for_capture(stream)) return report(cudaErrorStreamCaptureImplicit);
  *status = is_captured(stream) ? capture.status : cudaStreamCaptureStatusNone;
  return cudaSuccess;
}

cudaError_t cudaGraphGetNodes(cudaGraph_t graph, cudaGraphNode_t* nodes, size_t* count) {
  if (nodes != nullptr) fault("only the count of a graph's nodes is emulated");
  *count = graph->nodes;
  return cudaSuccess;
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
  delete graph;
  return cudaSuccess;
}
