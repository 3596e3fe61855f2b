// What does not depend on the backend: options, names, objective forms and the 16-bit types.
#include <array>

#include "src/method/curvature.hpp"
#include "tests/support/functions.hpp"

namespace rig {
namespace {

constexpr auto invalid = ErrorCode::invalid_argument;

TEST(Options, AnInvalidOneIsRefusedWithItsNameValueAndRule) {
  const std::vector<std::pair<std::function<void(Options&)>, std::string>> cases{
      {[](Options& o) { o.memory = 0; }, "memory is 0, but must be from 1 to 128"},
      {[](Options& o) { o.memory = 129; }, "memory is 129"},
      {[](Options& o) { o.gradient_tolerance = NAN; }, "gradient_tolerance is nan, but must be finite"},
      {[](Options& o) { o.relative_gradient_tolerance = -1; }, "relative_gradient_tolerance is -1"},
      {[](Options& o) { o.max_iterations = -1; }, "max_iterations is -1"},
      {[](Options& o) { o.max_evaluations = 0; }, "max_evaluations is 0, but must be at least 1"},
      {[](Options& o) { o.max_seconds = NAN; }, "max_seconds is nan"},
      {[](Options& o) { o.patience = 0; }, "patience is 0"},
      {[](Options& o) { o.relative_noise = 1; }, "relative_noise is 1"},
      {[](Options& o) { o.absolute_noise = -2; }, "absolute_noise is -2"},
      {[](Options& o) { o.first_step = 0; }, "first_step is 0"},
      {[](Options& o) { o.constants.armijo = 1; }, "constants.armijo is 1"},
      {[](Options& o) { o.constants.max_shrink = 0.01; },
       "constants.max_shrink is 0.01, but must be above min_shrink"},
      {[](Options& o) { o.constants.theta_max = 1e-3; }, "constants.theta_max is 0.001"},
      {[](Options& o) { o.constants.min_curvature = 2; }, "constants.min_curvature is 2"},
      {[](Options& o) { o.history_precision = Precision::bf16; }, "history_precision is bf16"},
      {[](Options& o) { o.history_precision = Precision::fp64; },
       "no wider than the working precision, fp32"},
      {[](Options& o) { o.evaluation_precisions = {Precision::fp64}; }, "evaluation_precisions is fp64"},
      {[](Options& o) { o.evaluation_precisions = {Precision::fp32, Precision::fp16}; },
       "wider than the entry before"},
      {[](Options& o) { o.threads = -1; }, "threads is -1"},
      {[](Options& o) { o.engine = Engine::fused; }, "engine is fused"},
      {[](Options& o) { o.label.resize(128); }, "label is 128"},
      {[](Options& o) { o.workspace_size = 5; }, "workspace_size is 5"},
      {[](Options& o) { o.allocator.allocate = std::malloc; }, "allocator is half set"}};
  for (const auto& [spoil, message] : cases) {
    Options options;
    spoil(options);
    EXPECT_THAT([&] { Solver(10, Precision::fp32, options); }, Fails(invalid, message));
  }
  EXPECT_THAT([] { Solver(0, Precision::fp64); }, Fails(invalid, "n is 0"));
  EXPECT_THAT([] { Solver(1, Precision::fp16); }, Fails(invalid, "working precision is fp16"));
}

TEST(Options, TheDefaultEngineFollowsTheHistory) {
  Options options;
  options.backend = Backend::cuda;
  const auto bytes_with = [&](Engine engine) {
    return options.engine = engine, workspace_bytes(999, Precision::fp64, options);
  };
  EXPECT_EQ(bytes_with(Engine::automatic), bytes_with(Engine::cublas));
  options.history_precision = Precision::fp32;
  EXPECT_EQ(bytes_with(Engine::automatic), bytes_with(Engine::fused));
  EXPECT_THAT([&] { bytes_with(Engine::cublas); }, Fails(invalid, "engine is cublas"));
}

TEST(Names, AreParsedLeniently) {
  for (const Method method : all_methods) EXPECT_EQ(parse_method(name(method)), method);
  EXPECT_EQ(parse_method("Paper_MS"), Method::paper_ms);
  EXPECT_THAT([] { parse_precision("fp8"); },
              Fails(invalid, "'fp8', but must be one of fp64, fp32, fp16, bf16"));
}

TEST(Objectives, TheirTypeSetsTheEvaluationPrecision) {
  const auto generic = [](const auto* x, auto* g) {
    using T = std::decay_t<decltype(*x)>;
    g[0] = x[0] - T(3);
    return static_cast<double>(g[0] * g[0]) / 2;
  };
  const auto in_half = [&](const half* x, half* g) { return generic(x, g); };
  std::array<double, 1> x{};
  EXPECT_EQ(minimize(generic, x).precision, Precision::fp64);
  EXPECT_EQ(minimize(in_half, x = {}).precision, Precision::fp16);
  EXPECT_EQ(minimize<bfloat16>(generic, x = {}).precision, Precision::bf16);
  EXPECT_GT((minimize<half, double>(generic, x = {}).evaluations_in(Precision::fp16)), 0);
  EXPECT_NEAR(x[0], 3, 1e-5);

  Options options;
  options.evaluation_precisions = {Precision::bf16};
  EXPECT_THAT([&] { minimize(in_half, x, options); },
              Fails(invalid, "is bf16, but the objective was compiled for fp16"));
}

template <class T>
void check_sixteen_bit_type(std::uint16_t infinity) {
  const auto value = [](unsigned code) {
    return static_cast<double>(detail::bit_cast<T>(static_cast<std::uint16_t>(code)));
  };
  const auto code_of = [](double number) { return detail::bit_cast<std::uint16_t>(T(number)); };
  for (unsigned code = 0; code + 1 < infinity; ++code) {
    const double middle = (value(code) + value(code + 1)) / 2;
    ASSERT_EQ(code_of(-value(code)), code | 0x8000U);
    ASSERT_EQ(code_of(middle), code + code % 2);
    ASSERT_EQ(code_of(std::nextafter(middle, 0.0)), code);
    ASSERT_EQ(code_of(std::nextafter(middle, HUGE_VAL)), code + 1);
  }
  EXPECT_EQ(code_of(1e300), infinity);
  EXPECT_EQ(value(infinity), HUGE_VAL);
  EXPECT_TRUE(std::isnan(value(code_of(NAN))));
}

TEST(SixteenBitTypes, RoundToNearestEven) {
  check_sixteen_bit_type<half>(0x7c00);
  check_sixteen_bit_type<bfloat16>(0x7f80);
  EXPECT_EQ(float(half(65519.F)), 65504.F);
  EXPECT_EQ(float(half(4e-8)), 0x1p-24F);
  EXPECT_EQ(float(half(2048) + half(1)), 2048.F);
  EXPECT_EQ(float(bfloat16(256) + bfloat16(3)), 260.F);
}

TEST(Pairs, OnlyNonpositiveCurvatureIsDampedAndExtremesAreDropped) {
  std::mt19937 random(5);
  for (int round = 0; round < 200; ++round) {
    const Values s = random_values(4, random);
    const Values y = random_values(4, random, 30);
    const double sigma = round % 2 == 0 ? 0 : random_values(1, random, 10)[0];
    const Values shifted = plus(y, sigma, s);
    const detail::Secant secant{std::sqrt(dot(s, s)), 1, std::sqrt(dot(y, y)), 30, dot(s, y), 0};
    double first = 0;
    const auto weights = detail::select_pair(secant, sigma, {}, first).value_or(detail::PairWeights{0, 0});
    const double curvature = weights.change_weight * dot(s, y) + weights.step_weight * dot(s, s);
    const double damped = 0.2 * std::sqrt(dot(shifted, shifted) * dot(s, s));
    EXPECT_NEAR(curvature, dot(s, shifted) > 0 ? dot(s, shifted) : damped, 1e-10);
    for (double factor : {1e40, 1e-40}) EXPECT_FALSE(detail::select_pair(secant, sigma, {}, factor *= first));
  }
}

}  // namespace
}  // namespace rig
