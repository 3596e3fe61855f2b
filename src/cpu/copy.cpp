#include "src/cpu/copy.hpp"

#include <algorithm>
#include <cstdint>
#include <cstring>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "src/cpu/threads.hpp"

namespace steadyqn::cpu {
namespace {

constexpr std::size_t line = 64;
constexpr std::size_t part_bytes = std::size_t{1} << 20;
// A shorter copy may still be in the cache when it is read.
constexpr std::size_t least_to_bypass_cache = std::size_t{16} << 20;

// Ordinary stores first read what they overwrite, and one stream alone leaves the memory half idle.
// `to` is on a line's boundary.
void stream_part(std::byte* to, const std::byte* from) {
#ifdef __SSE2__
  constexpr std::size_t stream_bytes = part_bytes / 4;
  for (std::size_t first = 0; first < stream_bytes; first += line) {
    for (std::size_t i = first; i < part_bytes; i += stream_bytes) {
      __builtin_prefetch(from + std::min(i + 8 * line, part_bytes));
      for (std::size_t k = i; k < i + line; k += sizeof(__m128i)) {
        _mm_stream_si128(reinterpret_cast<__m128i*>(to + k),
                         _mm_loadu_si128(reinterpret_cast<const __m128i*>(from + k)));
      }
    }
  }
  _mm_sfence();
#else
  std::memcpy(to, from, part_bytes);
#endif
}

}  // namespace

void copy_vector(void* to, const void* from, std::size_t bytes, int threads) {
  if (bytes == 0) return;
  auto* target = static_cast<std::byte*>(to);
  const auto* source = static_cast<const std::byte*>(from);
  const std::size_t head = std::min(bytes, -reinterpret_cast<std::uintptr_t>(to) % line);
  const std::size_t parts = (bytes - head) / part_bytes;
  const std::size_t tail = head + parts * part_bytes;
  std::memcpy(target, source, head);
  std::memcpy(target + tail, source + tail, bytes - tail);
  if (parts == 0) return;
  share_parts(static_cast<std::int64_t>(parts), threads > 0 ? threads : default_threads(),
              [&](std::int64_t part) {
                const std::size_t i = head + static_cast<std::size_t>(part) * part_bytes;
                if (bytes >= least_to_bypass_cache) return stream_part(target + i, source + i);
                std::memcpy(target + i, source + i, part_bytes);
              });
}

}  // namespace steadyqn::cpu
