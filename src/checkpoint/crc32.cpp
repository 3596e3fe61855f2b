#include "src/checkpoint/crc32.hpp"

#include <array>

namespace steadyqn::detail {
namespace {

constexpr std::size_t slices = 16;

// tables[k][b] is the remainder of byte b followed by k zero bytes, so 16 bytes are folded at once.
constexpr auto tables = [] {
  std::array<std::array<std::uint32_t, 256>, slices> result{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t remainder = byte;
    for (auto& table : result) {
      for (int bit = 0; bit < 8; ++bit) remainder = (remainder >> 1) ^ ((remainder & 1U) * 0xedb88320U);
      table[byte] = remainder;
    }
  }
  return result;
}();

}  // namespace

void Crc32::add(const void* data, std::size_t bytes) {
  const auto* next = static_cast<const std::uint8_t*>(data);
  std::uint32_t remainder = remainder_;
  for (; bytes >= slices; bytes -= slices, next += slices) {
    std::uint32_t folded = 0;
    for (std::size_t i = 4; i < slices; ++i) folded ^= tables[slices - 1 - i][next[i]];
    for (std::size_t i = 0; i < 4; ++i)
      folded ^= tables[slices - 1 - i][(next[i] ^ (remainder >> 8 * i)) & 0xffU];
    remainder = folded;
  }
  for (; bytes > 0; --bytes, ++next) remainder = (remainder >> 8) ^ tables[0][(remainder ^ *next) & 0xffU];
  remainder_ = remainder;
}

}  // namespace steadyqn::detail
