// check_gradient on constraints.
#include "tests/support/check_problem.hpp"

namespace rig {
namespace {

using testing::HasSubstr;
using Verdict = GradientCheck::Verdict;

class Derivatives : public OnEveryTarget {
 protected:
  auto found(CheckProblem problem, std::size_t n = 9) {
    const GradientCheck check = problem.check(n, options);
    message = check.message;
    return std::tuple(check.verdict, check.constraint, check.row);
  }

  std::string message;
};

TEST_P(Derivatives, AFaultIsNamedInEveryPrecision) {
  using P = Precision;
  for (const auto& [working, evaluation, fault] :
       {std::tuple(P::fp64, P::fp64, 1e-2), {P::fp32, P::fp32, 1}, {P::fp64, P::fp16, 30}}) {
    SCOPED_TRACE(name(evaluation));
    options.evaluation_precisions = {evaluation};
    EXPECT_EQ(found({working}), std::tuple(Verdict::consistent, -1, -1)) << message;
    EXPECT_EQ(found({working, 1, 1, fault}), std::tuple(Verdict::inconsistent, 1, 1));
    EXPECT_THAT(message, HasSubstr("Row 1 of the Jacobian of constraint 1 disagrees"));
    EXPECT_EQ(found({working, 1, 1, 0, fault}), std::tuple(Verdict::inconsistent, 2, -1));
    EXPECT_THAT(message, HasSubstr("The product of constraint 2 disagrees"));
  }
}

TEST_P(Derivatives, TheUnitsOfAProductDoNotMatter) {
  for (const double unit : {1e-9, 1e9}) {
    EXPECT_EQ(found({Precision::fp32, 1, unit}), std::tuple(Verdict::consistent, -1, -1)) << message;
    EXPECT_EQ(found({Precision::fp32, 1, unit, 0, 1}), std::tuple(Verdict::inconsistent, 2, -1)) << message;
  }
}

TEST_P(Derivatives, AConstantObjectiveLeavesTheConstraintsToDecide) {
  EXPECT_EQ(found({Precision::fp64, 0}), std::tuple(Verdict::consistent, -1, -1)) << message;
  EXPECT_EQ(found({Precision::fp64, 0, 1, 1}), std::tuple(Verdict::inconsistent, 1, 1));
}

TEST_P(Derivatives, AJacobianThatIsNotWrittenIsNamed) {
  EXPECT_EQ(found({Precision::fp64, 1, 1, 0, 0, false}), std::tuple(Verdict::inconclusive, 1, 0));
  EXPECT_THAT(message, HasSubstr("not written"));
}

TEST_P(Derivatives, LargeVectorsAreReadInPieces) {
  CheckProblem problem;
  const GradientCheck check = problem.check(70001, options);
  EXPECT_TRUE(check.passed()) << check.message;
  EXPECT_LE(check.evaluations - problem.repeats, 73);
  EXPECT_GE(2 * problem.repeats, check.evaluations);
}

TEST_P(Derivatives, APartThatAConstraintLacksIsRefused) {
  options.constraints = {Constraint::with_jacobian(1, 0, 1)};
  const Array x(backend, {1, 2});
  const auto check = [&](const std::function<void(Evaluation&)>& use) {
    return [&, use] { check_gradient(use, static_cast<const double*>(x.view().data), 2, options); };
  };
  EXPECT_THAT(check([](Evaluation& e) { e.weights<double>(0); }),
              Fails(ErrorCode::invalid_argument, "no weights"));
  EXPECT_THAT(check([](Evaluation& e) { e.jacobian<double>(1); }),
              Fails(ErrorCode::invalid_argument, "no constraint 1"));
}

RUN_ON_EVERY_TARGET(Derivatives);

}  // namespace
}  // namespace rig
