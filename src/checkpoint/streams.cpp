#include "src/checkpoint/streams.hpp"

#include <algorithm>

#include "src/setup/text.hpp"

namespace steadyqn::detail {

void Output::write(const void* data, std::size_t bytes) {
  crc_.add(data, bytes);
  append(data, bytes);
}

void Output::write_checksum() {
  const std::uint64_t checksum = crc_.value();
  write(&checksum, sizeof checksum);
}

void Input::read(void* data, std::size_t bytes) {
  for (auto* next = static_cast<std::byte*>(data); bytes > 0;) {
    const std::size_t length = read_at(position_.offset, next, bytes);
    if (length == 0) fail(ErrorCode::checkpoint, "it is truncated at ", position_.offset, " bytes");
    position_.crc.add(next, length);
    position_.offset += length;
    next += length;
    bytes -= length;
  }
}

bool Input::read_checksum() {
  const std::uint64_t expected = position_.crc.value();
  std::uint64_t stored = 0;
  read(&stored, sizeof stored);
  return stored == expected;
}

MemoryOutput::MemoryOutput(void* buffer, std::size_t capacity, std::size_t needed)
    : next_(static_cast<std::byte*>(buffer)) {
  if (buffer == nullptr) fail(ErrorCode::invalid_argument, "the buffer is null");
  if (capacity < needed)
    fail(ErrorCode::invalid_argument, "it needs ", needed, " bytes, but the buffer has ", capacity);
}

void MemoryOutput::append(const void* data, std::size_t bytes) {
  next_ = std::copy_n(static_cast<const std::byte*>(data), bytes, next_);
}

MemoryInput::MemoryInput(const void* data, std::size_t bytes)
    : data_(static_cast<const std::byte*>(data)), size_(bytes) {
  if (data == nullptr && bytes > 0) fail(ErrorCode::invalid_argument, "the buffer is null");
}

std::size_t MemoryInput::read_at(std::uint64_t offset, void* data, std::size_t bytes) {
  const std::size_t length = std::min<std::size_t>(bytes, size_ - offset);
  std::copy_n(data_ + offset, length, static_cast<std::byte*>(data));
  return length;
}

}  // namespace steadyqn::detail
