// Files that keep a running checksum. Their errors give the cause, and leave the path to the caller.
#pragma once

#include <cstdint>
#include <string>

#include "src/checkpoint/crc32.hpp"

namespace steadyqn::detail {

/// Writes beside `path` and takes its place only on commit(), so the earlier file survives any failure.
class ReplacingFile {
 public:
  explicit ReplacingFile(const std::string& path);
  ReplacingFile(const ReplacingFile&) = delete;
  ReplacingFile& operator=(const ReplacingFile&) = delete;
  ~ReplacingFile();

  void write(const void* data, std::size_t bytes);
  /// Appends the CRC-32 of all bytes so far.
  void write_checksum();
  /// Returns when the bytes are on the disk.
  void flush() const;
  void commit();

 private:
  std::string path_;
  std::string partial_path_;
  int descriptor_;
  bool committed_ = false;
  Crc32 crc_;
};

class InputFile {
 public:
  explicit InputFile(const std::string& path);
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;
  ~InputFile();

  std::uint64_t size() const { return size_; }
  void read(void* data, std::size_t bytes);
  /// Reads a checksum, and tells whether it is that of all bytes before it.
  bool read_checksum();

  struct Position {
    std::uint64_t offset = 0;
    Crc32 crc;
  };
  const Position& position() const { return position_; }
  void return_to(const Position& position) { position_ = position; }

 private:
  int descriptor_;
  std::uint64_t size_ = 0;
  Position position_;
};

}  // namespace steadyqn::detail
