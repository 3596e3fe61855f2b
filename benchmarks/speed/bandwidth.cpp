// Reads of 1 to 20 concurrent streams, and the C library's copy, on a gigabyte of huge pages.
#include <omp.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "benchmarks/speed/cpu_solvers.hpp"

namespace bench {
namespace {

using Half = std::uint64_t __attribute__((vector_size(32)));
struct Line {
  Half low;
  Half high;
};
constexpr std::size_t lines = std::size_t{1} << 24;

// Each returns the bytes that it moved.
template <std::size_t Streams, bool Prefetch>
std::size_t read_streams(Line* begin, std::size_t count) {
  const std::size_t each = (count / Streams - 16) | 1;
  Half total{};
  for (std::size_t i = 0; i < each; ++i) {
    for (std::size_t stream = 0; stream < Streams; ++stream) {
      if (Prefetch) __builtin_prefetch(begin + stream * each + i + 4);
      total ^= begin[stream * each + i].low ^ begin[stream * each + i].high;
    }
  }
  begin[0].low = total;
  return Streams * each * sizeof(Line);
}

std::size_t copy_half(Line* begin, std::size_t count) {
  std::memcpy(begin + count / 2, begin, count / 2 * sizeof(Line));
  return count * sizeof(Line);
}

}  // namespace

Bandwidth streaming_bandwidth(int threads) {
  const std::shared_ptr<Line> data(static_cast<Line*>(std::aligned_alloc(2 << 20, lines * sizeof(Line))),
                                   std::free);
  madvise(data.get(), lines * sizeof(Line), MADV_HUGEPAGE);
  const std::size_t share = lines / static_cast<std::size_t>(threads);
  const auto mine = [&] { return data.get() + share * static_cast<std::size_t>(omp_get_thread_num()); };
#pragma omp parallel num_threads(threads)
  std::memset(mine(), 1, share * sizeof(Line));

  Bandwidth best{0, 0};
  for (const auto loop :
       {read_streams<1, false>, read_streams<4, false>, read_streams<6, true>, read_streams<10, false>,
        read_streams<10, true>, read_streams<20, true>, copy_half}) {
    std::vector<double> rates(5);
    for (double& rate : rates) {
      std::size_t bytes = 0;
      const double start = omp_get_wtime();
#pragma omp parallel num_threads(threads) reduction(+ : bytes)
      bytes += loop(mine(), share);
      rate = static_cast<double>(bytes) / (omp_get_wtime() - start);
    }
    std::sort(rates.begin(), rates.end());
    double& kind = loop == copy_half ? best.copy : best.read;
    kind = std::max(kind, rates[rates.size() / 2]);
  }
  return best;
}

}  // namespace bench
