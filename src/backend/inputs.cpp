#include "src/backend/inputs.hpp"

#include "src/backend/flaws.hpp"
#include "src/setup/text.hpp"
#include "steadyqn/names.hpp"

namespace steadyqn::detail {
namespace {

template <class T>
[[noreturn]] void fail_at(const Arena& arena, std::int64_t index) {
  const Setup& setup = arena.setup();
  const auto fetch = [&](const kernels::Field& field) {
    auto value = static_cast<T>(field.value);
    if (field.data != nullptr)
      arena.backend().copy_and_wait(&value, static_cast<const T*>(field.data) + index, sizeof value);
    return value;
  };
  const kernels::Bounds given = arena.bounds();
  const kernels::Box<T> box{fetch(given.lower), fetch(given.upper), fetch(given.l1)};
  const T diagonal = fetch(given_diagonal(setup.options));
  const std::string where =
      concatenate(" at index ", index, setup.ranks > 1 ? concatenate(" of rank ", setup.rank) : "");
  // A number's own value says more than the one that was rounded inwards.
  const double lower = given.lower.data != nullptr ? box.lower : setup.options.lower.value;
  const double upper = given.upper.data != nullptr ? box.upper : setup.options.upper.value;

  using kernels::Flaw;
  constexpr auto invalid = ErrorCode::invalid_argument;
  const Flaw flaw = find_flaw(box, diagonal, setup.ladder().front());
  if (flaw == Flaw::lower)
    fail(invalid, "the lower bound is ", lower, where, ", but must be a number below infinity");
  if (flaw == Flaw::upper)
    fail(invalid, "the upper bound is ", upper, where, ", but must be a number above -infinity");
  if (lower > upper) fail(invalid, "the lower bound ", lower, " is above the upper bound ", upper, where);
  if (flaw == Flaw::l1) fail(invalid, "l1 is ", box.l1, where, ", but must be finite and at least 0");
  if (flaw == Flaw::diagonal) {
    fail(invalid, "the preconditioner's diagonal is ", diagonal, where, ", but must be finite and above 0");
  }
  fail(invalid, "no value of ", name(setup.ladder().front()), " lies between the bounds ", lower, " and ",
       upper, where, "; widen them, or evaluate in a wider precision");
}

}  // namespace

kernels::Field given_diagonal(const Options& options) {
  if (!options.diagonal_preconditioner) return {nullptr, 1};
  const PerVariable& given = *options.diagonal_preconditioner;
  return {given.vector ? given.vector->data : nullptr, given.value};
}

double admit_vectors(const Arena& arena) {
  const Setup& setup = arena.setup();
  const Layout& layout = arena.layout();
  const Options& options = setup.options;
  if (!setup.has_bounds() && !options.diagonal_preconditioner) return 1;
  const auto admit = [&](const PerVariable& given, const char* what, std::size_t offset) {
    if (!given.vector) return;
    arena.check_vector(*given.vector, setup.working, what);
    if (offset != Layout::absent)
      arena.backend().copy(arena.at<void>(offset), given.vector->data, arena.vector_bytes(setup.working));
  };
  admit(setup.lower, "lower", layout.lower);
  admit(setup.upper, "upper", layout.upper);
  admit(setup.l1, "l1", layout.l1);
  admit(options.diagonal_preconditioner.value_or(1.0), "diagonal_preconditioner", Layout::absent);

  // The narrowest rung's values are those of the others too.
  auto* findings = arena.at<double>(layout.reduction);
  arena.backend().inspect({setup.ladder().front(), arena.bounds(), given_diagonal(options), findings});
  double found[kernels::inspection::size];
  arena.backend().copy_and_wait(found, findings, sizeof found);
  if (const auto after = static_cast<std::int64_t>(found[kernels::inspection::after_first_flaw]); after > 0) {
    setup.working == Precision::fp64 ? fail_at<double>(arena, setup.n - after)
                                     : fail_at<float>(arena, setup.n - after);
  }
  return found[kernels::inspection::max_diagonal];
}

}  // namespace steadyqn::detail
