#pragma once

#include <string>

#include "src/checkpoint/streams.hpp"

namespace steadyqn::detail {

/// Writes beside `path` and takes its place only on commit(), so the earlier file survives any failure.
class ReplacingFile final : public Output {
 public:
  explicit ReplacingFile(const std::string& path);
  ~ReplacingFile() override;

  void flush() override;
  void commit() override;

 private:
  void append(const void* data, std::size_t bytes) override;

  std::string path_;
  std::string partial_path_;
  int descriptor_;
  bool committed_ = false;
};

class InputFile final : public Input {
 public:
  explicit InputFile(const std::string& path);
  ~InputFile() override;

  std::uint64_t size() const override { return size_; }

 private:
  std::size_t read_at(std::uint64_t offset, void* data, std::size_t bytes) override;

  int descriptor_;
  std::uint64_t size_ = 0;
};

}  // namespace steadyqn::detail
