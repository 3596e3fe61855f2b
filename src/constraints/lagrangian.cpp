#include "src/constraints/lagrangian.hpp"

#include <cmath>

namespace steadyqn::detail {
namespace {

using kernels::Block;
using Form = Constraint::Form;
using Part = Channel::Part;
namespace dense = kernels::dense;

constexpr unsigned bit(Part part) { return 1U << static_cast<int>(part); }

unsigned parts_of(const Constraint& constraint) {
  if (constraint.form == Form::jacobian) return bit(Part::values) | bit(Part::jacobian);
  return constraint.form == Form::product ? bit(Part::values) | bit(Part::weights) : 0;
}

bool any(const Constraint& /*constraint*/) { return true; }

}  // namespace

Lagrangian::Lagrangian(Workspace& workspace)
    : workspace_(workspace),
      memory_(workspace.arena),
      few_(memory_, workspace),
      many_(memory_),
      answered_(layout().constraints.size()) {}

void Lagrangian::admit() {
  memory_.for_each(any, [&](const Constraint& constraint, const RowLayout::Entry&, std::size_t k) {
    if (constraint.multipliers) memory_.check(*constraint.multipliers, "the multipliers' array", k);
  });
  few_.admit();
}

void Lagrangian::reset() {
  for (const auto array : {dense::multiplier, dense::previous, dense::penalty})
    memory_.fill(few_.rows()[array], layout().dense_rows, 0);
  for (const std::size_t array : {layout().multipliers, layout().penalties})
    memory_.fill(memory_.at(array), layout().many_rows, 0);
  many_.reset_norms();
}

void Lagrangian::prepare(const Weighing& weighing) {
  weighing_ = weighing;
  std::fill(answered_.begin(), answered_.end(), 0);
}

void Lagrangian::serve(Request& request) {
  request.gradient = memory_.at<void>(layout().gradient, Side::trial);
  request.channel->working = memory_.setup.working;
  request.channel->owner = this;
  request.channel->find = [](void* owner, Part part, std::size_t k) {
    return static_cast<Lagrangian*>(owner)->find(part, k);
  };
}

void* Lagrangian::find(Part part, std::size_t k) {
  constexpr const char* rules[] = {"values to write: only the forms jacobian and product have",
                                   "Jacobian to write: only the form jacobian has",
                                   "weights: only the form product has"};
  const std::vector<Constraint>& constraints = memory_.setup.options.constraints;
  if (k >= constraints.size())
    fail(ErrorCode::invalid_argument, "there is no constraint ", k, " among ", constraints.size());
  if ((parts_of(constraints[k]) & bit(part)) == 0)
    fail(ErrorCode::invalid_argument, "constraint ", k, " has no ", rules[static_cast<int>(part)]);
  const std::int64_t first = layout().constraints[k].first_row;
  if (part == Part::weights && constraints[k].rows > 0 && (answered_[k] & bit(Part::values)) == 0)
    fail(ErrorCode::out_of_order, "the weights of constraint ", k,
         " follow from its values, so write those first");
  answered_[k] |= bit(part);
  if (part == Part::jacobian) return few_.jacobian(Side::trial)[static_cast<int>(first)];
  if (part == Part::values)
    return memory_.working(is_dense(constraints[k]) ? layout().dense_values : layout().given_values, first)
        .data;
  assess_many(k, Side::trial, true);
  return memory_.working(layout().weights, first).data;
}

void Lagrangian::require_answers() const {
  memory_.for_each(any, [&](const Constraint& constraint, const RowLayout::Entry&, std::size_t k) {
    const unsigned missing = constraint.rows > 0 ? parts_of(constraint) & ~answered_[k] : 0;
    if (missing == 0) return;
    fail(ErrorCode::invalid_argument, "the objective did not ask for the ",
         (missing & bit(Part::values)) != 0 ? "values"
         : missing == bit(Part::jacobian)   ? "Jacobian"
                                            : "weights",
         " of constraint ", k, "; it must do so in each evaluation");
  });
}

void Lagrangian::assess_many(std::size_t k, Side side, bool reads_objective) {
  const Constraint& constraint = memory_.setup.options.constraints[k];
  const RowLayout::Entry& entry = layout().constraints[k];
  const Weighing& how = weighing_;
  const double roundoff = 2 * sum_roundoff(how.evaluation);
  const Block weights = memory_.working(layout().weights, entry.first_row);
  memory_.run(kernels::Assess{
      constraint.rows,
      many_.arrays(side, entry.first_row),
      reads_objective ? memory_.working(layout().given_values, entry.first_row) : Block{},
      {nullptr, constraint.tolerance.value_or(-1), how.accuracy * how.length() + roundoff * how.extent,
       roundoff},
      how.scattered_constraint < 0 || how.scattered_constraint == static_cast<int>(k) ? how.scatter : 0,
      how.scattered_constraint >= 0,
      layout().dense_rows + entry.first_row,
      weights,
      memory_.at(layout().message) + entry.assessment});
}

void Lagrangian::assess_few(Side side) {
  const kernels::DenseRows& rows = few_.rows();
  if (rows.count == 0) return;
  memory_.run(kernels::Assess{rows.count,
                              rows.arrays(side),
                              {},
                              {rows.at(side, dense::tolerance), 0, 0, 0},
                              weighing_.scattered_constraint < 0 ? weighing_.scatter : 0,
                              false,
                              0,
                              Block::of(rows[dense::weight], Precision::fp64),
                              &rows(dense::assessed)});
}

void Lagrangian::assess_current() {
  memory_.for_each(ManyRows::takes, [&](const Constraint&, const RowLayout::Entry&, std::size_t k) {
    assess_many(k, Side::current, false);
  });
  assess_few(Side::current);
}

// out = g + Jᵀw over the dense rows.
kernels::Mix Lagrangian::sum_of_gradients(Side side, void* out) const {
  const Precision evaluation = weighing_.evaluation;
  return {Block::of(out, evaluation),
          Block::of(memory_.at<void>(layout().gradient, side), evaluation),
          nullptr,
          nullptr,
          few_.jacobian(side),
          few_.rows()[dense::weight],
          nullptr};
}

kernels::Gathered Lagrangian::share_sums(kernels::RowPass pass, Side side, const Block& point) {
  const Block gradient = sum_of_gradients(side, nullptr).base;
  memory_.backend.run(
      pass.then(kernels::RowSums{few_.jacobian(side), memory_.working(workspace_.iterates.buffers().x), point,
                                 nullptr})
          .then(kernels::Dots{gradient, gradient, nullptr, false})
          .then(kernels::Largest{point, nullptr}));
  return workspace_.ranks.share(pass.results, layout().places.size);
}

void Lagrangian::weigh_evaluation(const void* point, bool is_sqp_trial) {
  const kernels::DenseRows& rows = few_.rows();
  const RowLayout::Message& places = layout().places;
  // A penalty pulls on the point that the objective sees. SQP holds x itself to its rows.
  const void* rounded = workspace_.iterates.rounded_x(weighing_.evaluation);
  const Block seen = rounded != nullptr ? Block::of(rounded, weighing_.evaluation) : memory_.working(point);
  const bool is_penalty = memory_.setup.options.constraint_method == ConstraintMethod::penalty;
  many_.multiply(seen);
  memory_.for_each(ManyRows::takes, [&](const Constraint&, const RowLayout::Entry&, std::size_t k) {
    if ((answered_[k] & bit(Part::weights)) == 0) assess_many(k, Side::trial, false);
  });
  if (layout().linear_dense_rows < rows.count) {
    const auto shares = Block::of(memory_.at(layout().message) + places.shares, Precision::fp64);
    memory_.run(kernels::Scale{rows.count, shares, memory_.working(layout().dense_values), 1});
  }
  // Where w does not wait for c, one reading of J serves the sums and the gradient.
  const kernels::Mix gradient = sum_of_gradients(Side::trial, workspace_.iterates.buffers().trial_gradient);
  const bool is_fused = rows.count == 0 || weighing_.has_fixed_weights;
  kernels::RowPass pass = memory_.pass(layout().message);
  const kernels::Gathered messages = share_sums(is_fused ? pass.then(gradient) : pass, Side::trial,
                                                is_penalty ? seen : memory_.working(point));
  if (rows.count > 0) {
    memory_.run(kernels::TakeValues{rows.count, rows, messages, places.largest, places.shares,
                                    sum_roundoff(is_penalty ? weighing_.evaluation : memory_.setup.working),
                                    sum_roundoff(weighing_.evaluation), weighing_.accuracy,
                                    weighing_.min_length, weighing_.max_length});
  }
  assess_few(Side::trial);
  if (is_sqp_trial) memory_.run(kernels::MeasureDistance{rows, messages});
  if (!is_fused) memory_.backend.run(memory_.pass(layout().results).then(gradient));
  many_.add_products(gradient.out);
  queue_report(messages);
}

void Lagrangian::weigh_current() {
  const Iterates::Buffers& buffers = workspace_.iterates.buffers();
  const kernels::Mix gradient = sum_of_gradients(Side::current, buffers.trial_gradient);
  few_.commit_multipliers();
  assess_current();
  queue_report(
      share_sums(memory_.pass(layout().message).then(gradient), Side::current, memory_.working(buffers.x)));
  many_.add_products(gradient.out);
}

void Lagrangian::rewind() {
  const kernels::Mix gradient = sum_of_gradients(Side::current, workspace_.iterates.buffers().gradient);
  few_.rewind_multipliers();
  assess_current();
  memory_.backend.run(memory_.pass(layout().results).then(gradient));
  many_.add_products(gradient.out);
}

// The probe's wait covers these copies.
void Lagrangian::queue_report(const kernels::Gathered& messages) {
  memory_.backend.copy(memory_.report(), few_.rows().data, sizeof(double[dense::reported]));
  memory_.backend.copy(memory_.report() + dense::reported, messages.values,
                       sizeof(double) * messages.ranks * messages.count);
}

void Lagrangian::accept() {
  memory_.swap_sides();
  few_.accept();
}

Placement Lagrangian::place_trial(const Ring& ring, double mu, double alpha, bool is_new, double elasticity) {
  kernels::RowPass pass = memory_.pass(layout().results);
  if (!is_new) return few_.place_trial(pass, ring, alpha);
  few_.choose_multipliers(weighing_.evaluation, ring, mu, elasticity);
  const kernels::Mix gradient = sum_of_gradients(Side::current, workspace_.iterates.buffers().gradient);
  const Placement placement = few_.place_trial(pass.then(gradient), ring, alpha);
  many_.add_products(gradient.out);
  return placement;
}

void Lagrangian::estimate_multipliers(double length) {
  memory_.run(kernels::TakeMultipliers{layout().dense_rows, few_.rows(), true});
  rewind();
  few_.estimate_multipliers(weighing_.evaluation, length);
}

void Lagrangian::deliver() {
  memory_.for_each(any, [&](const Constraint& constraint, const RowLayout::Entry& entry, std::size_t) {
    if (!constraint.multipliers) return;
    const Block weights = is_dense(constraint)
                              ? Block::of(few_.rows()[dense::weight] + entry.first_row, Precision::fp64)
                              : memory_.working(layout().weights, entry.first_row);
    memory_.run(kernels::Scale{constraint.rows, memory_.working(constraint.multipliers->data), weights, 1});
  });
}

void Lagrangian::scale_norms(std::size_t constraint, double factor) {
  const auto norms = Block::of(many_.arrays(Side::current, layout().constraints[constraint].first_row).norms,
                               Precision::fp64);
  memory_.run(kernels::Scale{memory_.setup.options.constraints[constraint].rows, norms, norms, factor});
}

void Lagrangian::start_penalties(double stiffness, double length, double extent, Penalized which) {
  const kernels::DenseRows& rows = few_.rows();
  memory_.run(kernels::StartPenalties{layout().many_rows, many_.arrays(Side::current), stiffness, length,
                                      extent, nullptr});
  if (which == Penalized::no_dense_rows) return;
  memory_.run(kernels::StartPenalties{rows.count, rows.arrays(Side::current), stiffness, length, extent,
                                      which == Penalized::all_rows ? nullptr : rows[dense::is_linear]});
}

void Lagrangian::update_multipliers(const PenaltyChange& change) {
  const kernels::DenseRows& rows = few_.rows();
  memory_.run(kernels::UpdateMultipliers{layout().many_rows, many_.arrays(Side::current), change.factor,
                                         change.growth, change.full_shortfall});
  memory_.run(kernels::UpdateMultipliers{rows.count, rows.arrays(Side::current), change.factor, change.growth,
                                         change.full_shortfall});
}

}  // namespace steadyqn::detail
