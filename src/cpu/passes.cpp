#include "src/cpu/passes.hpp"

#include "src/backend/dispatch.hpp"
#include "src/cpu/direction_passes.hpp"
#include "src/cpu/level_sparse_passes.hpp"
#include "src/cpu/row_passes.hpp"
#include "src/cpu/step_passes.hpp"

namespace steadyqn::cpu {
namespace {

template <class T, class H>
struct TypedPasses {
  static void probe(const kernels::Probe& args, Segment segment, double* totals) {
    in_fitting_form<T>(args.step.evaluation, args.step.bounds.active,
                       [&](auto general) { probe_segment<T, general>(args, segment, totals); });
  }
  static void project(const kernels::Project& args, Segment segment, double* totals) {
    in_fitting_form<T>(args.step.evaluation, args.step.bounds.active,
                       [&](auto general) { project_segment<T, H, general>(args, segment, totals); });
  }
  static void precondition(const kernels::Precondition& args, Segment segment, double* totals) {
    precondition_segment<T, H>(args, segment, totals);
  }
  static void assemble(const kernels::Assemble& args, Segment segment, double* totals) {
    assemble_segment<T, H>(args, segment, totals);
  }
  static void combine(const kernels::Combine& args, Segment segment) {
    in_fitting_form<T>(args.evaluation, args.bounds.active || args.extents != nullptr,
                       [&](auto general) { combine_segment<T, H, general>(args, segment); });
  }
};

}  // namespace

Passes STEADYQN_PASSES(Precision working, Precision history) {
  return detail::with_types<half>(working, history, [](auto t, auto h) {
    using Vectors = TypedPasses<decltype(t), decltype(t)>;
    using Pairs = TypedPasses<decltype(t), decltype(h)>;
    return Passes{Vectors::probe,      Pairs::project,
                  Pairs::precondition, Pairs::assemble,
                  Pairs::combine,      level_segment<decltype(t), decltype(h)>,
                  sparse_segment,      record_segment<decltype(t), decltype(h)>,
                  row_segment};
  });
}

}  // namespace steadyqn::cpu
