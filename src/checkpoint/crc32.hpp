#pragma once

#include <cstddef>
#include <cstdint>

namespace steadyqn::detail {

/// The CRC-32 of zlib and PNG.
class Crc32 {
 public:
  void add(const void* data, std::size_t bytes);
  std::uint32_t value() const { return ~remainder_; }

 private:
  std::uint32_t remainder_ = 0xffffffffU;
};

}  // namespace steadyqn::detail
