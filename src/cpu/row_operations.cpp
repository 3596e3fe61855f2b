// The CPU backend's operations of the constraints.
#include <algorithm>

#include "kernels/rows/operations.hpp"
#include "src/cpu/cpu_backend.hpp"
#include "src/cpu/threads.hpp"

namespace steadyqn::cpu {
namespace {

// A thread costs more than it saves on fewer.
constexpr std::int64_t elements_of_a_part = 4096;

struct Reduction {
  double* partials;
  std::int64_t most_parts;
  int sums;
  int count;
  double* results;
};

// Cuts the elements into parts that depend on their number alone. pass(segment, totals) adds to a part's
// totals.
template <class Pass>
void reduce_parts(std::int64_t elements, const Reduction& to, int threads, Pass pass) {
  const std::int64_t length = detail::round_up(
      detail::divide_up(std::max<std::int64_t>(elements, 1), to.most_parts), elements_of_a_part);
  const std::int64_t parts = detail::divide_up(elements, length);
  share_parts(parts, threads, [&](std::int64_t part) {
    double* totals = to.partials + part * to.count;
    std::fill_n(totals, to.count, 0.0);
    pass(Segment{part * length, std::min((part + 1) * length, elements), false}, totals);
  });
  for (int i = 0; i < to.count; ++i) {
    double total = 0;
    for (std::int64_t part = 0; part < parts; ++part)
      total = kernels::merge(i, to.sums, total, to.partials[part * to.count + i]);
    to.results[i] = total;
  }
}

}  // namespace

void CpuBackend::run(const kernels::RowPass& pass) {
  if (pass.is_done != nullptr && *pass.is_done != 0) return;
  reduce_parts(pass.size, {pass.partials, pass.parts, pass.sums, pass.sums + pass.maxima, pass.results},
               threads_, [&](Segment segment, double* totals) { passes_.rows(pass, segment, totals); });
}

void CpuBackend::run(const kernels::RowOperation& operation) {
  namespace field = kernels::assessment;
  const auto run_elements = [&](const auto& given) {
    Reduction to{operation.partials, operation.parts, 0, 0, nullptr};
    if constexpr (std::is_same_v<decltype(given), const kernels::Assess&>)
      to = {operation.partials, operation.parts, field::sums, field::size, given.results};
    reduce_parts(given.elements, to, threads_, [&](Segment segment, double* totals) {
      const auto args = given;  // this and the totals are copies, which no store can alias
      double own[field::size] = {};
      for (auto i = segment.begin; i < segment.end; ++i) kernels::run_row<kernels::HostTypes>(args, i, own);
      std::copy_n(own, to.count, totals);
    });
  };
  std::visit(run_elements, operation.args);
}

}  // namespace steadyqn::cpu
