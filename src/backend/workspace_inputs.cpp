// The Workspace's copies of what the caller gives for each variable: bounds, weights and a diagonal.
#include <cmath>

#include "src/backend/flaws.hpp"
#include "src/backend/workspace.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::detail {
namespace {

kernels::Field given_diagonal(const Options& options) {
  if (!options.diagonal_preconditioner) return {nullptr, 1};
  const PerVariable& given = *options.diagonal_preconditioner;
  return {given.vector ? given.vector->data : nullptr, given.value};
}

}  // namespace

double Workspace::admit_vectors() {
  const Options& options = setup_.options;
  if (!setup_.constrained() && !options.diagonal_preconditioner) return 1;
  const auto admit = [&](const PerVariable& given, const char* what, std::size_t offset) {
    if (!given.vector) return;
    check_vector(*given.vector, setup_.working, what);
    if (offset != Layout::absent)
      backend_->copy(at<void>(offset), given.vector->data, vector_bytes(setup_.working));
  };
  admit(setup_.lower, "lower", layout_.lower);
  admit(setup_.upper, "upper", layout_.upper);
  admit(setup_.l1, "l1", layout_.l1);
  admit(options.diagonal_preconditioner.value_or(1.0), "diagonal_preconditioner", Layout::absent);

  // The narrowest rung's values are those of the others too.
  auto* findings = at<double>(layout_.reduction);
  backend_->inspect({setup_.ladder().front(), constraints(), given_diagonal(options), findings});
  double found[kernels::inspection::size];
  backend_->copy_and_wait(found, findings, sizeof found);
  if (const auto after = static_cast<std::int64_t>(found[kernels::inspection::after_first_flaw]); after > 0) {
    setup_.working == Precision::fp64 ? fail_at<double>(setup_.n - after) : fail_at<float>(setup_.n - after);
  }
  return found[kernels::inspection::max_diagonal];
}

template <class T>
void Workspace::fail_at(std::int64_t index) {
  const auto fetch = [&](const kernels::Field& field) {
    auto value = static_cast<T>(field.value);
    if (field.data != nullptr)
      backend_->copy_and_wait(&value, static_cast<const T*>(field.data) + index, sizeof value);
    return value;
  };
  const kernels::Constraints given = constraints();
  const kernels::Box<T> box{fetch(given.lower), fetch(given.upper), fetch(given.l1)};
  const T diagonal = fetch(given_diagonal(setup_.options));
  const std::string where =
      concatenate(" at index ", index, setup_.ranks > 1 ? concatenate(" of rank ", setup_.rank) : "");
  // A number's own value says more than the one that was rounded inwards.
  const double lower = given.lower.data != nullptr ? box.lower : setup_.options.lower.value;
  const double upper = given.upper.data != nullptr ? box.upper : setup_.options.upper.value;

  using kernels::Flaw;
  constexpr auto invalid = ErrorCode::invalid_argument;
  const Flaw flaw = find_flaw(box, diagonal, setup_.ladder().front());
  if (flaw == Flaw::lower)
    fail(invalid, "the lower bound is ", lower, where, ", but must be a number below infinity");
  if (flaw == Flaw::upper)
    fail(invalid, "the upper bound is ", upper, where, ", but must be a number above -infinity");
  if (lower > upper) fail(invalid, "the lower bound ", lower, " is above the upper bound ", upper, where);
  if (flaw == Flaw::l1) fail(invalid, "l1 is ", box.l1, where, ", but must be finite and at least 0");
  if (flaw == Flaw::diagonal) {
    fail(invalid, "the preconditioner's diagonal is ", diagonal, where, ", but must be finite and above 0");
  }
  fail(invalid, "no value of ", name(setup_.ladder().front()), " lies between the bounds ", lower, " and ",
       upper, where, "; widen them, or evaluate in a wider precision");
}

void Workspace::reset_diagonal(double given_max) {
  if (!setup_.has_diagonal()) return;
  const double scale = setup_.initial == InitialMatrix::given_diagonal ? unit_scale(given_max) : 1;
  backend_->reset_diagonal({layout_.length, setup_.n, given_diagonal(setup_.options), scale, diagonal()});
  forget_direction();
}

}  // namespace steadyqn::detail
