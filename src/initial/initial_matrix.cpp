// H₀ = γI, and the list of all kinds.
#include "src/initial/initial_matrix.hpp"

namespace steadyqn::detail {

void InitialMatrix::apply(kernels::Precondition& precondition, kernels::SecondLoop& loop, const Model& model,
                          void* /*spare*/) {
  arena_.backend().precondition(precondition);
  loop.gamma = model.scalar_gamma();
  loop.gradient_max = 0;
}

void InitialMatrix::multiply(const void* q, void* r) {
  const Precision working = arena_.setup().working;
  if (r != q) arena_.backend().copy(r, q, arena_.vector_bytes(working));
  arena_.zero_padding(r, working);
}

void InitialMatrix::nudge(kernels::Nudge nudge) {
  nudge.elements = arena_.setup().n;
  arena_.backend().run(nudge);
}

const InitialKind identity_kind{"scaling scalar", [](const Setup&) { return InitialMemory{}; },
                                [](Arena& arena, Ranks&) { return std::make_unique<InitialMatrix>(arena); }};

const InitialKind& kind_of(Initial initial) {
  switch (initial) {
    case Initial::learnt_diagonal: return learnt_diagonal_kind;
    case Initial::given_diagonal: return given_diagonal_kind;
    case Initial::given_operator: return given_operator_kind;
    case Initial::levels: return levels_kind;
    case Initial::identity: break;
  }
  return identity_kind;
}

}  // namespace steadyqn::detail
