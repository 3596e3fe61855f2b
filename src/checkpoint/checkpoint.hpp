// The file format is described in docs/checkpoints.md.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "src/backend/workspace.hpp"
#include "src/checkpoint/files.hpp"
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
};

class CheckpointWriter {
 public:
  explicit CheckpointWriter(std::string path) : path_(std::move(path)) {}

  void write(const Setup& setup, State& state, const Timings& timings, Workspace& workspace, void* callers_x);
  /// Replaces the earlier file.
  void commit();

 private:
  std::string path_;
  std::unique_ptr<ReplacingFile> file_;
};

class CheckpointReader {
 public:
  CheckpointReader(std::string path, const Setup& setup, State& state)
      : path_(std::move(path)), setup_(setup), state_(state) {}

  /// Verifies the whole file against the setup and fills the state, with a small buffer and no workspace.
  Timings verify();
  /// Equal for the files of one sharded save.
  std::uint32_t fingerprint() const { return fingerprint_; }
  /// The workspace must hold the caller's bounds and weights.
  void require_same_constraints(Workspace& workspace);
  /// Fills the workspace, and last of all the caller's x, with the best point.
  void read_vectors(Workspace& workspace, void* callers_x);

 private:
  std::string path_;
  const Setup& setup_;
  State& state_;
  std::unique_ptr<InputFile> file_;
  std::int64_t version_ = 0;
  Settings settings_;
  InputFile::Position vectors_;
  std::uint32_t fingerprint_ = 0;
};

}  // namespace steadyqn::detail
