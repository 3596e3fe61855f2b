// The file format is described in docs/checkpoints.md.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "src/backend/workspace.hpp"
#include "src/checkpoint/streams.hpp"
#include "src/method/state.hpp"

namespace steadyqn::detail {

struct Timings {
  double solver = 0;
  double objective = 0;
};

/// What version 2 adds to the header. Version 1 means the zeros.
struct Settings {
  std::int64_t initial = 0;      // an Initial
  std::int64_t constraints = 0;  // their fingerprint
  std::int64_t geometry = 0;     // from version 3 on, that of the grids and points
  std::int64_t rows = 0;         // from version 4 on, that of the constraints' forms and limits
};

class Lagrangian;

/// Where the vectors of a solve lie.
struct SolveVectors {
  Workspace& workspace;
  const Lagrangian* rows;  // null without constraints
};

/// A checkpoint's file, or else its place in host memory.
struct Location {
  std::optional<std::string> path;
  void* memory = nullptr;
  std::size_t bytes = 0;
};

/// What CheckpointWriter would write now.
std::size_t checkpoint_bytes(const Setup& setup, State& state);

class CheckpointWriter {
 public:
  explicit CheckpointWriter(Location location) : location_(std::move(location)) {}

  /// Throws unless the place can be written, and keeps other writers out of it. It leaves an earlier file
  /// whole.
  void open(std::size_t bytes);
  void write(const Setup& setup, State& state, const Timings& timings, const SolveVectors& vectors,
             void* callers_x);
  /// Replaces the earlier file.
  void commit();

 private:
  Location location_;
  std::unique_ptr<Output> file_;
};

class CheckpointReader {
 public:
  CheckpointReader(Location location, const Setup& setup, State& state)
      : location_(std::move(location)), setup_(setup), state_(state) {}

  void open();
  /// Verifies the whole file against the setup and fills the state, with a small buffer and no workspace.
  Timings verify();
  /// Equal for the files of one sharded save.
  std::uint32_t fingerprint() const { return fingerprint_; }
  /// The workspace must hold the caller's bounds and weights.
  void require_same_constraints(const SolveVectors& vectors);
  /// Fills the workspace, and last of all the caller's x, with the best point.
  void read_vectors(const SolveVectors& vectors, void* callers_x);

 private:
  Location location_;
  const Setup& setup_;
  State& state_;
  std::unique_ptr<Input> file_;
  std::int64_t version_ = 0;
  Settings settings_;
  Input::Position vectors_;
  std::uint32_t fingerprint_ = 0;
};

}  // namespace steadyqn::detail
