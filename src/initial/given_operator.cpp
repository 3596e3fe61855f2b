// H₀ = γM, for the user's operator M. Precondition is split in two around the call.
#include "src/initial/initial_matrix.hpp"

namespace steadyqn::detail {
namespace {

class GivenOperator final : public InitialMatrix {
 public:
  using InitialMatrix::InitialMatrix;

  void apply(kernels::Precondition& precondition, kernels::SecondLoop& loop, const Model& model,
             void* spare) override {
    kernels::Precondition make_q = precondition;
    make_q.part = kernels::Precondition::Part::vector;
    make_q.remainder = spare;
    arena_.backend().precondition(make_q);
    multiply(spare, precondition.remainder);

    precondition.take_dots_only(spare, arena_.setup().working);
    precondition.remainder_scale = arena_.unit_scale(model.operator_scale.gain);
    arena_.backend().precondition(precondition);
    loop.from_operator = true;
    loop.gamma = model.operator_scale.gamma;
  }

  void multiply(const void* q, void* r) override {
    const Setup& setup = arena_.setup();
    try {
      setup.options.preconditioner({q, r, setup.n, setup.working, setup.options.stream});
    } catch (...) {
      // The other ranks are in the middle of an iteration, and hear of it with the next probe.
      failure = std::current_exception();
      arena_.backend().zero(r, arena_.vector_bytes(setup.working));
    }
    arena_.zero_padding(r, setup.working);  // the last direction may have left a NaN there
  }
};

InitialMemory memory_for(const Setup& /*setup*/) {
  InitialMemory memory;
  memory.keeps_remainder = true;
  return memory;
}

std::unique_ptr<InitialMatrix> make(Arena& arena, Ranks& /*ranks*/) {
  return std::make_unique<GivenOperator>(arena);
}

}  // namespace

const InitialKind given_operator_kind{"a preconditioner", memory_for, make};

}  // namespace steadyqn::detail
