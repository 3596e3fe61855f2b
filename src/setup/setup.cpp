#include "src/setup/setup.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernels/operations.hpp"
#include "src/cuda/devices.hpp"
#include "src/setup/constraints.hpp"
#include "src/setup/text.hpp"
#include "steadyqn/names.hpp"

namespace steadyqn::detail {
namespace {

// Keeps every byte count of the largest workspace within 63 bits.
constexpr std::int64_t max_size = std::int64_t{1} << 51;

template <class Value, class... Rule>
void require(bool holds, const char* field, const Value& value, const Rule&... rule) {
  if (!holds) fail(ErrorCode::invalid_argument, field, " is ", value, ", but must be ", rule...);
}

template <class Enum>
void require_known(const char* field, Enum value) {
  require(std::string_view(name(value)) != "unknown", field, static_cast<int>(value),
          "one of its enumerators");
}

void require_nonnegative(const char* field, double value) {
  require(value >= 0 && std::isfinite(value), field, value, "finite and at least 0");
}

void require_positive(const char* field, double value) {
  require(value > 0 && std::isfinite(value), field, value, "finite and above 0");
}

void require_fraction(const char* field, double value) {
  require(value > 0 && value < 1, field, value, "above 0 and below 1");
}

void check_constants(const Constants& c) {
  require_fraction("constants.armijo", c.armijo);
  require_fraction("constants.min_shrink", c.min_shrink);
  require_fraction("constants.max_shrink", c.max_shrink);
  require(c.max_shrink > c.min_shrink, "constants.max_shrink", c.max_shrink, "above min_shrink, ",
          c.min_shrink);
  require_positive("constants.theta_min", c.theta_min);
  require_positive("constants.theta_max", c.theta_max);
  require(c.theta_max >= c.theta_min, "constants.theta_max", c.theta_max, "at least theta_min, ",
          c.theta_min);
  require_nonnegative("constants.gradient_weight", c.gradient_weight);
  require_fraction("constants.varsigma", c.varsigma);
  require(c.restart_decrease > 0, "constants.restart_decrease", c.restart_decrease, "above 0");
  require(c.min_curvature >= 0 && c.min_curvature <= 1, "constants.min_curvature", c.min_curvature,
          "from 0 to 1");
  require(c.max_curvature >= 1, "constants.max_curvature", c.max_curvature, "at least 1");
}

void check_method(const Options& o) {
  require_known("method", o.method);
  require(o.memory >= 1 && o.memory <= kernels::max_memory, "memory", o.memory, "from 1 to ",
          kernels::max_memory);
  require_nonnegative("gradient_tolerance", o.gradient_tolerance);
  require_nonnegative("relative_gradient_tolerance", o.relative_gradient_tolerance);
  require(o.max_iterations >= 0, "max_iterations", o.max_iterations, "at least 0");
  require(o.max_evaluations >= 1, "max_evaluations", o.max_evaluations, "at least 1");
  require(o.max_seconds >= 0, "max_seconds", o.max_seconds, "at least 0");
  require(o.patience >= 1, "patience", o.patience, "at least 1");
  const double noise = o.relative_noise.value_or(0);
  require(noise >= 0 && noise < 1, "relative_noise", noise, "at least 0 and below 1");
  require_nonnegative("absolute_noise", o.absolute_noise);
  require_positive("first_step", o.first_step);
  require(o.label.size() <= max_label_bytes, "the size of label", o.label.size(), "at most ",
          max_label_bytes);
  require(o.max_trials >= 1, "max_trials", o.max_trials, "at least 1");
  require(o.max_step > 0, "max_step", o.max_step, "above 0");
  require_nonnegative("f_tolerance", o.f_tolerance);
  check_constants(o.constants);
}

Initial choose_initial_matrix(const Options& o) {
  if (o.scaling) require_known("scaling", *o.scaling);
  if (has_geometry(o)) {
    require(!o.preconditioner && !o.diagonal_preconditioner, "a preconditioner", "given",
            "left out with a grid, points or cells, from which one is learnt");
    require(o.scaling != Scaling::scalar, "scaling", "scalar",
            "left unset with a grid, points or cells, which learn a scaling");
    return Initial::levels;
  }
  if (!o.preconditioner && !o.diagonal_preconditioner) {
    const Scaling by_method = o.method == Method::adaptive ? Scaling::diagonal : Scaling::scalar;
    return o.scaling.value_or(by_method) == Scaling::diagonal ? Initial::learnt_diagonal : Initial::identity;
  }
  require(o.scaling != Scaling::diagonal, "scaling", "diagonal",
          "left unset with a preconditioner, which takes the learnt diagonal's place");
  require(!(o.preconditioner && o.diagonal_preconditioner), "diagonal_preconditioner", "set",
          "empty when preconditioner is given");
  return o.preconditioner ? Initial::given_operator : Initial::given_diagonal;
}

// The nearest value of the working precision that is not on the far side of `value` from `inside`.
double round_towards(double value, float inside, Precision working) {
  if (working == Precision::fp64 || !std::isfinite(value)) return value;
  const auto nearest = static_cast<float>(value);
  return (inside > value ? nearest < value : nearest > value) ? std::nextafter(nearest, inside) : nearest;
}

// Inwards, but equal bounds fix the variables at the nearest value.
void round_bounds(PerVariable& lower, PerVariable& upper, Precision working) {
  if (!lower.vector && !upper.vector && lower.value == upper.value && working == Precision::fp32) {
    lower.value = upper.value = static_cast<float>(lower.value);
  }
  lower.value = round_towards(lower.value, HUGE_VALF, working);
  upper.value = round_towards(upper.value, -HUGE_VALF, working);
}

void check_bounds(const Setup& setup) {
  const Options& o = setup.options;
  const bool is_wolfe = o.method == Method::lbfgs || o.method == Method::lbfgs_ms;
  require(
      !(is_wolfe && setup.has_bounds()), "method", name(o.method),
      "adaptive, paper or paper-ms with bounds or l1: a strong-Wolfe search cannot follow a clipped step");
  require(setup.max_step > 0, "max_step", o.max_step, "above 0 in the working precision");
}

void check_precisions(Precision working, Precision history, const std::vector<Precision>& ladder) {
  require(working == Precision::fp64 || working == Precision::fp32, "the working precision", name(working),
          "fp64 or fp32");
  require_known("history_precision", history);
  require(history != Precision::bf16, "history_precision", name(history), "fp64, fp32 or fp16");
  require(size_of(history) <= size_of(working), "history_precision", name(history),
          "no wider than the working precision, ", name(working));
  std::size_t size_before = 0;
  for (const Precision rung : ladder) {
    const char* field = "an entry of evaluation_precisions";
    require_known(field, rung);
    require(size_of(rung) <= size_of(working), field, name(rung), "no wider than the working precision, ",
            name(working));
    require(size_of(rung) > size_before, field, name(rung), "wider than the entry before it");
    size_before = size_of(rung);
  }
}

void check_resources(const Options& o) {
  require_known("backend", o.backend);
  require_known("engine", o.engine);
  require(o.backend == Backend::cuda || o.engine == Engine::automatic, "engine", name(o.engine),
          "auto on the cpu backend");
  require(o.backend == Backend::cuda || o.stream == nullptr, "stream", "set", "null on the cpu backend");
  require(o.threads >= 0 && o.threads <= 1024, "threads", o.threads, "from 0 (the default) to 1024");
  require(o.device >= -1, "device", o.device, "a device number, or -1 for the current one");
  require(o.workspace != nullptr || o.workspace_size == 0, "workspace_size", o.workspace_size,
          "0 when workspace is null");
  require(!o.allocator.allocate == !o.allocator.deallocate, "allocator", "half set",
          "given both of its functions, or neither");
  require(o.workspace == nullptr || !o.allocator.allocate, "allocator", "set",
          "empty when workspace is given");
}

}  // namespace

Setup::Setup(std::int64_t size, Precision working_precision, Options given)
    : n(size),
      working(working_precision),
      history(given.history_precision.value_or(working_precision)),
      options(std::move(given)),
      lower(options.lower),
      upper(options.upper),
      l1(options.l1),
      max_step(round_towards(options.max_step, 0, working)),
      total_size(static_cast<double>(size)),
      engine_is_automatic(options.engine == Engine::automatic) {
  round_bounds(lower, upper, working);
  if (options.communicator != nullptr) {
    rank = options.communicator->rank();
    ranks = options.communicator->size();
    require(rank >= 0 && rank < ranks, "the communicator's rank", rank, "from 0 to below its size, ", ranks);
  }
  const int min_size = ranks > 1 ? 0 : 1;
  require(n >= min_size, "n", n, "at least ", min_size);
  require(n <= max_size, "n", n, "at most 2^51, or the workspace's size overflows");
  if (ladder().empty()) options.evaluation_precisions = {working};
  check_method(options);
  check_precisions(working, history, ladder());
  check_resources(options);
  check_bounds(*this);
  check_constraints(n, options);
  for (Constraint& constraint : options.constraints) guess_unknown_norms(constraint.row_norms);
  for (const Constraint& constraint : options.constraints)
    total_rows.push_back(static_cast<double>(constraint.rows));
  initial = choose_initial_matrix(options);
  checks_projection = options.check_projection && options.constraints.empty() &&
                      (initial == Initial::levels || initial == Initial::learnt_diagonal);
  patches = find_patches(n, options, ranks > 1);
  if (ranks == 1) join_patches(patches, options);

  if (options.backend == Backend::cuda && options.engine == Engine::automatic) {
    options.engine = history == working ? Engine::cublas : Engine::fused;
  }
  require(options.engine != Engine::cublas || history == working, "engine", "cublas",
          "fused or auto for a history narrower than the working precision");
}

void Setup::settle_engine() {
  if (engine_is_automatic && options.engine == Engine::cublas && !cuda::has_cublas())
    options.engine = Engine::fused;
}

bool Setup::has_bounds() const {
  return lower.vector || upper.vector || l1.vector || lower.value != -HUGE_VAL || upper.value != HUGE_VAL ||
         l1.value != 0;
}

bool Setup::has_many_rows() const {
  return !std::all_of(options.constraints.begin(), options.constraints.end(), is_dense);
}

bool Setup::has_product_rows() const {
  return std::any_of(options.constraints.begin(), options.constraints.end(),
                     [](const Constraint& each) { return each.form == Constraint::Form::product; });
}

int Setup::ladder_bits() const {
  int bits = 0;
  for (const Precision rung : ladder()) bits |= 1 << static_cast<int>(rung);
  return bits;
}

}  // namespace steadyqn::detail
