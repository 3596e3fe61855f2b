// Where a checkpoint's bytes go and come from, with a running checksum. Errors give the cause, and leave the
// name to the caller.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/checkpoint/crc32.hpp"

namespace steadyqn::detail {

class Output {
 public:
  Output() = default;
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  virtual ~Output() = default;

  void write(const void* data, std::size_t bytes);
  /// Appends the CRC-32 of all bytes so far.
  void write_checksum();
  /// Returns when the bytes are stored.
  virtual void flush() {}
  /// Takes the place of the earlier checkpoint.
  virtual void commit() {}

 private:
  virtual void append(const void* data, std::size_t bytes) = 0;

  Crc32 crc_;
};

class Input {
 public:
  Input() = default;
  Input(const Input&) = delete;
  Input& operator=(const Input&) = delete;
  virtual ~Input() = default;

  virtual std::uint64_t size() const = 0;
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
  /// Returns how many bytes it has read, which is 0 only at the end.
  virtual std::size_t read_at(std::uint64_t offset, void* data, std::size_t bytes) = 0;

  Position position_;
};

class MemoryOutput final : public Output {
 public:
  /// Throws unless the buffer holds `needed` bytes.
  MemoryOutput(void* buffer, std::size_t capacity, std::size_t needed);

 private:
  void append(const void* data, std::size_t bytes) override;

  std::byte* next_;
};

class MemoryInput final : public Input {
 public:
  MemoryInput(const void* data, std::size_t bytes);
  std::uint64_t size() const override { return size_; }

 private:
  std::size_t read_at(std::uint64_t offset, void* data, std::size_t bytes) override;

  const std::byte* data_;
  std::size_t size_;
};

}  // namespace steadyqn::detail
