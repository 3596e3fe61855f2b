// H₀ = γ·(D₀ + P₁(D₁ + …)P₁ᵀ), for variables on grids, meshes or points. Precondition is split in two around
// a sweep through the levels, which also learns from the pair that was stored last.
#include <optional>
#include <utility>

#include "src/initial/initial_matrix.hpp"
#include "src/initial/level_plan.hpp"

namespace steadyqn::detail {
namespace {

using kernels::Stage;
using kernels::Sweep;

class Levels final : public InitialMatrix {
 public:
  Levels(Arena& arena, Ranks& ranks)
      : InitialMatrix(arena),
        setup_(arena.setup()),
        backend_(arena.backend()),
        ranks_(ranks),
        plan_(setup_, &arena) {}

  void reset() override { start_afresh(false); }
  void forget() override { start_afresh(true); }

  kernels::Diagonal learn(const NewPair& pair) override {
    pending_ = pair;
    return {};
  }

  void settle() override {
    if (pending_) sweep(Sweep::Mode::apply);
  }

  void apply(kernels::Precondition& precondition, kernels::SecondLoop& /*loop*/, const Model& /*model*/,
             void* /*spare*/) override {
    precondition.part = kernels::Precondition::Part::vector;
    backend_.precondition(precondition);
    sweep(Sweep::Mode::apply);
    precondition.take_dots_only(precondition.remainder, setup_.working);  // nothing needs the sums with q
    backend_.precondition(precondition);
  }

  void multiply(const void* q, void* r) override {
    settle();
    InitialMatrix::multiply(q, r);
    sweep(Sweep::Mode::apply, r);
  }

  FixedVariables survey(Precision evaluation, const void* gradient, const void* moved_gradient) override {
    double* sums = cleared_sums();
    backend_.run(kernels::Survey{setup_.n, setup_.working, evaluation, gradient, moved_gradient,
                                 arena_.bounds(), arena_.diagonal().entries, sums});
    const kernels::Gathered counts = ranks_.fetch(sums, kernels::level_sums);
    return {counts.total(kernels::survey::doubtful), counts.total(kernels::survey::newly_fixed)};
  }

  void nudge(kernels::Nudge nudge) override {
    for (std::size_t p = 0; p < setup_.patches.size(); ++p) {
      nudge.offset = setup_.patches[p].offset;
      nudge.elements = setup_.patches[p].size;
      nudge.ramp = ramp_on(p);
      if (nudge.elements > 0) backend_.run(nudge);
    }
  }

 private:
  void start_afresh(bool keeps_fixed) {
    pending_.reset();
    backend_.run(kernels::ResetFinest{setup_.n, finest_arrays(0), keeps_fixed});
    sweep(Sweep::Mode::reset);
  }

  kernels::FinestArrays finest_arrays(int slot) const {
    const kernels::Diagonal diagonal = arena_.diagonal();
    return {setup_.working,
            setup_.history,
            arena_.at<void>(arena_.layout().remainder),
            arena_.column(2 * slot),
            arena_.column(2 * slot + 1),
            diagonal.entries,
            diagonal.change_sums};
  }

  double* cleared_sums() {
    backend_.zero(plan_.sums, sizeof(double[2][kernels::level_sums]));
    return plan_.sums;
  }

  // Without a pair, what it finds of s and ȳ means nothing and goes nowhere.
  void sweep(Sweep::Mode mode, void* vector = nullptr) {
    const std::optional<NewPair> pair = std::exchange(pending_, std::nullopt);
    Sweep sweep{};
    sweep.mode = pair && pair->teaches ? Sweep::Mode::learn : mode;
    sweep.relearns = pair && pair->relearns;
    sweep.finest = finest_arrays(pair ? pair->ring.newest : 0);
    if (vector != nullptr) sweep.finest.q = vector;
    sweep.coarse = plan_.coarse;
    sweep.total_size = setup_.total_size;
    sweep.sums = cleared_sums();
    const std::size_t patches = plan_.patches.size();
    descend(sweep);
    if (sweep.mode == Sweep::Mode::learn) {
      for (std::size_t p = 0; p < patches; ++p) run(Stage::measure, sweep, p, 0);
      sweep.norms = ranks_.share(sweep.sums, kernels::norms::size);
    }
    sweep.sums += kernels::level_sums;
    for (std::size_t p = 0; p < patches; ++p) ascend(sweep, p);
    if (!pair) return;
    backend_.run(kernels::FileMetric{ranks_.share(sweep.sums, kernels::level_sums), arena_.pairs(pair->ring),
                                     pair->ring.newest});
  }

  // All patches go down together, so that one message serves them on each level.
  void descend(const Sweep& sweep) {
    for (std::size_t l = 0, going = 1; going > 0 || l < plan_.seams.size(); ++l) {
      going = 0;
      for (std::size_t p = 0; p < plan_.patches.size(); ++p) {
        const Pyramid& pyramid = plan_.patches[p];
        if (l >= std::min(pyramid.first_small, pyramid.size() - 1)) continue;
        run(Stage::descend, sweep, p, l);
        ++going;
      }
      if (l < plan_.seams.size() && plan_.seams[l].routes.exists) add_up(plan_.seams[l]);
    }
  }

  void add_up(const JoinedSeam& seam) {
    const std::int64_t offered = kernels::restricted::size * seam.routes.offered;
    kernels::SumSeam sum = seam.sum;
    backend_.run(seam.pack);
    if (setup_.patches.front().has_exchange) {
      ranks_.exchange(seam.pack.message + offered, seam.routes.neighbours);
    } else {
      sum.message = ranks_.share(seam.pack.message, static_cast<int>(offered)).values;
    }
    backend_.run(sum);
  }

  void ascend(const Sweep& sweep, std::size_t patch) {
    const LevelPlan::PatchLevels& levels = plan_.patches[patch];
    if (const auto small = static_cast<int>(levels.size() - levels.first_small); small > 0) {
      if (levels.grids.empty()) {
        backend_.run(kernels::SmallSparseLevels{sweep, levels.small_sparse, small});
      } else {
        backend_.run(kernels::SmallLevels{sweep, levels.small_grids, small});
      }
    }
    const std::size_t last = sweep.mode == Sweep::Mode::reset ? 1 : 0;
    for (std::size_t l = levels.first_small; l-- > last;) run(Stage::ascend, sweep, patch, l);
  }

  void run(Stage stage, const Sweep& sweep, std::size_t patch, std::size_t l) {
    const LevelPlan::PatchLevels& levels = plan_.patches[patch];
    if (l >= levels.sparse.size())
      return backend_.run(kernels::LevelPass{stage, sweep, l == 0, &levels.grids[l - levels.sparse.size()]});
    // A mesh without edges has no descent, but its measure reads the records too.
    const Stage first = levels.size() > 1 ? Stage::descend : Stage::measure;
    if (l == 0 && stage == first)
      backend_.run(kernels::RecordPass{Stage::descend, sweep, levels.sparse[0], levels.places});
    backend_.run(kernels::SparsePass{stage, sweep, l == 0, levels.sparse[l]});
    if (l == 0 && stage == Stage::ascend)
      backend_.run(kernels::RecordPass{stage, sweep, levels.sparse[0], levels.places});
  }

  kernels::Ramp ramp_on(std::size_t p) const {
    const Patch& patch = setup_.patches[p];
    kernels::Ramp ramp{};
    std::size_t axes = patch.extents.size();
    if (patch.sparse) {
      ramp.by_node = plan_.patches[p].ramp;
      ramp.components = patch.extents.back().size;
      return ramp;
    }
    double period = 1;
    double weight = ramp_weight;
    for (int spatial = 0; axes-- > 0;) {
      const auto rank = static_cast<std::size_t>(setup_.rank);
      const bool is_cut = static_cast<int>(axes) == patch.cut;
      const auto size = static_cast<double>(patch.extents[axes].size);
      const double first = is_cut ? static_cast<double>(patch.cuts[rank]) : 0;
      const double count = is_cut ? static_cast<double>(patch.cuts[rank + 1]) - first : size;
      period *= count;
      if (!patch.extents[axes].is_spatial || size == 1) continue;
      ramp.constant += weight * first / size;
      ramp.weights[spatial] = weight * count / size;
      ramp.frequencies[spatial++] = 1 / period;
      weight *= ramp_ratio;
    }
    return ramp;
  }

  const Setup& setup_;
  VectorBackend& backend_;
  Ranks& ranks_;
  LevelPlan plan_;
  std::optional<NewPair> pending_;  // stored, but not swept yet
};

InitialMemory memory_for(const Setup& setup) { return LevelPlan(setup, nullptr).memory; }
std::unique_ptr<InitialMatrix> make(Arena& arena, Ranks& ranks) {
  return std::make_unique<Levels>(arena, ranks);
}

}  // namespace

const InitialKind levels_kind{"a grid, points or cells", memory_for, make};

}  // namespace steadyqn::detail
