// H₀ = γD, with D given or learnt. Project and Precondition take it along on their way.
#include "src/backend/inputs.hpp"
#include "src/initial/initial_matrix.hpp"

namespace steadyqn::detail {
namespace {

class DiagonalMatrix : public InitialMatrix {
 public:
  using InitialMatrix::InitialMatrix;

  void apply(kernels::Precondition& precondition, kernels::SecondLoop& /*loop*/, const Model& /*model*/,
             void* /*spare*/) override {
    precondition.diagonal = arena_.diagonal().entries;
    arena_.backend().precondition(precondition);
  }

 protected:
  void fill(kernels::Field given, double scale) {
    arena_.backend().reset_diagonal(
        {arena_.layout().length, arena_.setup().n, given, scale, arena_.diagonal()});
  }
};

class GivenDiagonal final : public DiagonalMatrix {
 public:
  using DiagonalMatrix::DiagonalMatrix;

  void admit(double given_max) override {
    fill(given_diagonal(arena_.setup().options), arena_.unit_scale(given_max));
  }
  kernels::Diagonal learn(const NewPair& /*pair*/) override { return arena_.diagonal(); }
};

class LearntDiagonal final : public DiagonalMatrix {
 public:
  using DiagonalMatrix::DiagonalMatrix;

  void reset() override { fill({nullptr, 1}, 1); }

  kernels::Diagonal learn(const NewPair& pair) override {
    kernels::Diagonal diagonal = arena_.diagonal();
    diagonal.step_weight = arena_.setup().total_size / (pair.step_norm * pair.step_norm);
    diagonal.change_weight = arena_.setup().total_size / (pair.change_norm * pair.change_norm);
    diagonal.relearns = pair.relearns;
    if (!pair.teaches) diagonal.change_sums = nullptr;
    return diagonal;
  }
};

template <class Matrix>
std::unique_ptr<InitialMatrix> make(Arena& arena, Ranks& /*ranks*/) {
  return std::make_unique<Matrix>(arena);
}

InitialMemory given_memory(const Setup& /*setup*/) {
  InitialMemory memory;
  memory.has_diagonal = true;
  return memory;
}

InitialMemory learnt_memory(const Setup& setup) {
  InitialMemory memory = given_memory(setup);
  memory.learns_diagonal = true;
  return memory;
}

}  // namespace

const InitialKind given_diagonal_kind{"a diagonal preconditioner", given_memory, make<GivenDiagonal>};
const InitialKind learnt_diagonal_kind{"scaling diagonal", learnt_memory, make<LearntDiagonal>};

}  // namespace steadyqn::detail
