#include "src/cpu/cpu_backend.hpp"

#include <algorithm>
#include <cstring>

#include "src/backend/flaws.hpp"
#include "src/cpu/copy.hpp"
#include "src/cpu/host.hpp"
#include "src/cpu/threads.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::cpu {
namespace {

// A workspace beyond this has left the cache before its next pass.
constexpr std::size_t cache_bytes = std::size_t{48} << 20;

struct Alone {
  static int rank() { return 0; }
  static int size() { return 1; }
  static void sync() {}
};

}  // namespace

CpuBackend::CpuBackend(const detail::Setup& setup, const detail::Layout& layout, InstructionSet instructions)
    : setup_(setup),
      layout_(layout),
      passes_(instructions.passes(setup.working, setup.history)),
      threads_(setup.options.threads > 0 ? setup.options.threads : default_threads()),
      staging_(layout.staging_doubles) {
  // A thread costs more than it saves on less than two segments.
  threads_ = static_cast<int>(std::clamp<std::int64_t>(layout.parts / 2, 1, threads_));
}

template <class Work>
void CpuBackend::for_each_segment(Work work) const {
  share_parts(layout_.parts, threads_, [&](std::int64_t part) {
    const std::int64_t begin = part * layout_.part_length;
    work(Segment{begin, std::min(begin + layout_.part_length, layout_.length),
                 layout_.used_bytes > cache_bytes},
         part);
  });
}

// pass(segment, totals) adds to `count` results: `sums` sums, and then maxima.
template <class Pass>
void CpuBackend::reduce(int count, int sums, double* results, Pass pass) const {
  for_each_segment([&](Segment segment, std::int64_t part) {
    std::fill_n(partials_ + part * count, count, 0.0);
    pass(segment, partials_ + part * count);
  });
  std::copy_n(partials_, count, results);
  for (std::int64_t part = 1; part < layout_.parts; ++part) {
    for (int i = 0; i < count; ++i)
      results[i] = kernels::merge(i, sums, results[i], partials_[part * count + i]);
  }
}

void* CpuBackend::allocate(std::size_t bytes) { return allocate_pages(bytes); }

void CpuBackend::release(void* pointer) noexcept { release_pages(pointer); }

void CpuBackend::check_pointer(const void* pointer, const char* what) {
  if (is_readable(pointer)) return;
  detail::fail(ErrorCode::invalid_argument, what,
               " is not host memory, but the backend is cpu; for device memory set backend to cuda");
}

// Each thread is the first to touch its segments, which puts them on its NUMA node. The history is
// always written before it is read, and takes no memory until then.
void CpuBackend::attach(std::byte* workspace) {
  for_each_segment([&](Segment segment, std::int64_t) {
    for (const auto& [offset, type] : layout_.vectors) {
      const auto size = static_cast<std::int64_t>(size_of(type));
      for (auto byte = segment.begin * size; byte < segment.end * size; byte += 4096) {
        (workspace + offset)[byte] = std::byte{};
      }
    }
  });
  zero(workspace + layout_.x[0], layout_.used_bytes - layout_.x[0]);
  partials_ = reinterpret_cast<double*>(workspace + layout_.scratch.partials);
}

void CpuBackend::copy(void* to, const void* from, std::size_t bytes) {
  copy_vector(to, from, bytes, threads_);
}

void CpuBackend::zero(void* to, std::size_t bytes) { std::memset(to, 0, bytes); }

void CpuBackend::inspect(const kernels::Inspect& args) {
  const auto find = [&](const auto& box, auto diagonal) {
    return detail::find_flaw(box, diagonal, args.evaluation);
  };
  reduce(kernels::inspection::size, 0, args.findings, [&](Segment segment, double* totals) {
    for (auto i = segment.begin; i < std::min(segment.end, setup_.n); ++i) {
      setup_.working == Precision::fp64 ? kernels::inspect_element<double>(args, i, find, totals)
                                        : kernels::inspect_element<float>(args, i, find, totals);
    }
  });
}

void CpuBackend::reset_diagonal(const kernels::ResetDiagonal& args) {
  for_each_segment([&](Segment segment, std::int64_t) {
    for (auto i = segment.begin; i < segment.end; ++i) {
      setup_.working == Precision::fp64 ? kernels::reset_diagonal<double>(args, i)
                                        : kernels::reset_diagonal<float>(args, i);
    }
  });
}

void CpuBackend::probe(const kernels::Probe& args) {
  reduce(kernels::record::reduced, kernels::record::sums, args.record,
         [&](Segment segment, double* totals) { passes_.probe(args, segment, totals); });
  kernels::complete_record(args, args.step.evaluation != setup_.working);
}

void CpuBackend::project(const kernels::Project& args) {
  const int count = kernels::projection::count(args.history.pairs);
  reduce(count, count, args.dots,
         [&](Segment segment, double* totals) { passes_.project(args, segment, totals); });
}

void CpuBackend::first_loop(const kernels::FirstLoop& args) { kernels::run_loop(args, *triangle_, Alone{}); }

void CpuBackend::precondition(const kernels::Precondition& args) {
  reduce(args.columns + kernels::remainder::size, args.columns + kernels::remainder::max_r, args.dots,
         [&](Segment segment, double* totals) { passes_.precondition(args, segment, totals); });
}

void CpuBackend::second_loop(const kernels::SecondLoop& args) {
  kernels::run_loop(args, *triangle_, Alone{});
}

void CpuBackend::assemble(const kernels::Assemble& args) {
  double largest = 0;
  reduce(1, 0, &largest, [&](Segment segment, double* totals) { passes_.assemble(args, segment, totals); });
  if (args.extent != nullptr) *args.extent = largest * args.direction.fp64[kernels::direction::length];
}

void CpuBackend::combine(const kernels::Combine& args) {
  for_each_segment([&](Segment segment, std::int64_t) { passes_.combine(args, segment); });
}

}  // namespace steadyqn::cpu

namespace steadyqn::detail {

std::unique_ptr<VectorBackend> make_cpu_backend(const Setup& setup, const Layout& layout) {
  return std::make_unique<cpu::CpuBackend>(setup, layout, cpu::supported_instruction_sets().front());
}

}  // namespace steadyqn::detail
