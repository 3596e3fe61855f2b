#include "src/cpu/cpu_backend.hpp"

#include <algorithm>
#include <cstring>

#include "kernels/recurse.hpp"
#include "src/cpu/host.hpp"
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
  const auto run = [&](std::int64_t part) {
    const std::int64_t begin = part * layout_.part_length;
    work(Segment{begin, std::min(begin + layout_.part_length, layout_.length),
                 layout_.used_bytes > cache_bytes},
         part);
  };
  if (threads_ == 1) {
    for (std::int64_t part = 0; part < layout_.parts; ++part) run(part);
    return;
  }
#pragma omp parallel for schedule(static) num_threads(threads_)
  for (std::int64_t part = 0; part < layout_.parts; ++part) run(part);
}

void* CpuBackend::allocate(std::size_t bytes) { return allocate_pages(bytes); }

void CpuBackend::release(void* pointer) noexcept { release_pages(pointer); }

void CpuBackend::check_pointer(const void* pointer, const char* what) {
  if (is_readable(pointer)) return;
  detail::fail(ErrorCode::invalid_argument, what,
               " is not host memory, but the backend is cpu; for device memory set backend to cuda");
}

// Each thread is the first to touch its segments, which puts them on its NUMA node.
void CpuBackend::attach(std::byte* workspace) {
  for_each_segment([&](Segment segment, std::int64_t) {
    const auto touch = [&](std::size_t offset, Precision type) {
      const auto size = static_cast<std::int64_t>(size_of(type));
      for (auto byte = segment.begin * size; byte < segment.end * size; byte += 4096) {
        (workspace + offset)[byte] = std::byte{};
      }
    };
    const std::size_t column_bytes = static_cast<std::size_t>(layout_.stride) * size_of(setup_.history);
    for (int j = 0; j < 2 * setup_.options.memory; ++j)
      touch(layout_.history + j * column_bytes, setup_.history);
    for (const auto offset : layout_.x) touch(offset, setup_.working);
    for (const auto offset : layout_.gradient) touch(offset, setup_.ladder().back());
  });
  // The history is always written before it is read.
  zero(workspace + layout_.x[0], layout_.used_bytes - layout_.x[0]);
  partials_ = reinterpret_cast<double*>(workspace + layout_.scratch.partials);
}

void CpuBackend::copy(void* to, const void* from, std::size_t bytes) {
  if (bytes > 0) std::memcpy(to, from, bytes);
}

void CpuBackend::zero(void* to, std::size_t bytes) { std::memset(to, 0, bytes); }

void CpuBackend::round(const kernels::Round& args) {
  for_each_segment([&](Segment segment, std::int64_t) { passes_.round(args, segment); });
}

void CpuBackend::combine(const kernels::Combine& args) {
  for_each_segment([&](Segment segment, std::int64_t) { passes_.combine(args, segment); });
}

void CpuBackend::probe(const kernels::Probe& args) {
  constexpr int count = kernels::record::reduced;
  for_each_segment(
      [&](Segment segment, std::int64_t part) { passes_.probe(args, segment, partials_ + part * count); });
  std::fill_n(args.record, count, 0.0);
  for (std::int64_t part = 0; part < layout_.parts; ++part) {
    for (int i = 0; i < count; ++i)
      args.record[i] = kernels::merge_field(i, args.record[i], partials_[part * count + i]);
  }
  kernels::complete_record(args, args.step.evaluation != setup_.working);
}

void CpuBackend::project(const kernels::Project& args) {
  const int count = 3 * args.history.columns;
  for_each_segment(
      [&](Segment segment, std::int64_t part) { passes_.project(args, segment, partials_ + part * count); });
  std::fill_n(args.dots, count, 0.0);
  for (std::int64_t part = 0; part < layout_.parts; ++part) {
    for (int i = 0; i < count; ++i) args.dots[i] += partials_[part * count + i];
  }
}

void CpuBackend::recurse(const kernels::Recurse& args) {
  double scratch[3 * kernels::max_memory];
  kernels::recurse(args, scratch, Alone{});
}

}  // namespace steadyqn::cpu

namespace steadyqn::detail {

std::unique_ptr<VectorBackend> make_cpu_backend(const Setup& setup, const Layout& layout) {
  return std::make_unique<cpu::CpuBackend>(setup, layout, cpu::supported_instruction_sets().front());
}

}  // namespace steadyqn::detail
