// Constrained problems whose rows can be given in any form.
#pragma once

#include <list>
#include <numeric>

#include "tests/support/rig.hpp"

namespace rig {

using Form = Constraint::Form;

/// Rows of one constraint. `evaluate` writes c, and J row after row.
struct Rows {
  Form form;
  Values low;
  Values high;
  std::function<void(const Values& x, Values& c, Values& jacobian)> evaluate;
};

inline double inner(const double* row, const Values& x) {
  return std::inner_product(x.begin(), x.end(), row, 0.0);
}

inline Rows linear_rows(Form form, const Values& matrix, Values low, Values high) {
  return {form, std::move(low), std::move(high), [matrix](const Values& x, Values& c, Values& jacobian) {
            jacobian = matrix;
            for (std::size_t r = 0; r < c.size(); ++r) c[r] = inner(matrix.data() + r * x.size(), x);
          }};
}

/// low ≤ scale·xᵀx ≤ high
inline Rows sphere(Form form, double low, double high, double scale = 1) {
  return {form, {scale * low}, {scale * high}, [scale](const Values& x, Values& c, Values& jacobian) {
            c[0] = scale * inner(x.data(), x);
            for (std::size_t i = 0; i < x.size(); ++i) jacobian[i] = 2 * scale * x[i];
          }};
}

/// ½·Σ wᵢ(xᵢ − goalᵢ)², with weights from 1 to `condition`.
inline Function distance_to(const Values& goal, double condition = 1) {
  return [=](const Values& x, Values& g) {
    double f = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      g[i] = std::pow(condition, static_cast<double>(i % 7) / 6) * (x[i] - goal[i]);
      f += g[i] * (x[i] - goal[i]) / 2;
    }
    return f;
  };
}

struct ConstrainedOutcome : Outcome {
  std::vector<Values> multipliers;
};

/// Owns the arrays that its options point to.
class Constrained {
 public:
  Constrained(Function function, std::vector<Rows> rows, std::size_t n, Options given,
              Precision working = Precision::fp64)
      : options(std::move(given)),
        function_(std::move(function)),
        rows_(std::move(rows)),
        n_(n),
        working_(working) {
    for (const Rows& each : rows_) options.constraints.push_back(describe(each));
  }

  double answer(const Evaluation& e) {
    const Backend backend = options.backend;
    const Values x = read(backend, e.x<void>(), n_, e.precision(), e.stream());
    if (e.repeats_point()) {
      EXPECT_EQ(x, points.back());
    } else {
      points.push_back(x);
    }
    Values g(n_);
    const double f = function_(x, g);
    for (std::size_t k = 0; k < rows_.size(); ++k) {
      const Form form = rows_[k].form;
      if (form != Form::jacobian && form != Form::product) continue;
      const auto [c, jacobian] = evaluate(rows_[k], x);
      write(backend, e.constraint_values<void>(k), c, working_, e.stream());
      if (form == Form::jacobian) {
        write(backend, e.jacobian<void>(k), jacobian, working_, e.stream());
      } else {
        add_product(jacobian, read(backend, e.weights<void>(k), c.size(), working_, e.stream()), g);
      }
    }
    write(backend, e.gradient<void>(), g, e.precision(), e.stream());
    return f;
  }

  ConstrainedOutcome run(Solver& solver, const Array& x) {
    while (const auto e = solver.ask()) solver.tell(answer(*e));
    ConstrainedOutcome outcome{{solver.finish(), x.values(), {}}, {}};
    for (const Array& each : multipliers_) outcome.multipliers.push_back(each.values());
    return outcome;
  }

  ConstrainedOutcome solve(const Values& x0) {
    const Array x(options.backend, x0, working_);
    Solver solver(x.view().size, working_, options);
    solver.start(x.view());
    return run(solver, x);
  }

  /// The KKT conditions, from the functions alone. The bounds are numbers.
  void expect_optimal(const ConstrainedOutcome& outcome, double gradient_tolerance = 1.1e-5,
                      double row_tolerance = 1e-5) const {
    EXPECT_EQ(outcome.reason, Reason::converged) << name(outcome.reason) << " at " << outcome.evaluations;
    Values g(n_);
    function_(outcome.x, g);
    for (std::size_t k = 0; k < rows_.size(); ++k) {
      const auto [c, jacobian] = evaluate(rows_[k], outcome.x);
      add_product(jacobian, outcome.multipliers[k], g);
      for (std::size_t r = 0; r < c.size(); ++r) {
        const double lambda = outcome.multipliers[k][r];
        EXPECT_GE(c[r], (lambda > 0 ? rows_[k].high : rows_[k].low)[r] - row_tolerance) << k << ", " << r;
        EXPECT_LE(c[r], (lambda < 0 ? rows_[k].low : rows_[k].high)[r] + row_tolerance) << k << ", " << r;
      }
    }
    double largest = 0;
    for (std::size_t i = 0; i < n_; ++i) {
      const bool is_held =
          g[i] > 0 ? outcome.x[i] <= options.lower.value : outcome.x[i] >= options.upper.value;
      largest = std::max(largest, is_held ? 0 : std::abs(g[i]));
    }
    EXPECT_LE(largest, gradient_tolerance);
  }

  Options options;
  std::vector<Values> points;  // that were evaluated, without repeats

 private:
  std::pair<Values, Values> evaluate(const Rows& rows, const Values& x) const {
    Values c(rows.low.size());
    Values jacobian(c.size() * n_);
    rows.evaluate(x, c, jacobian);
    return {c, jacobian};
  }

  void add_product(const Values& jacobian, const Values& w, Values& g) const {
    for (std::size_t k = 0; k < jacobian.size(); ++k) g[k % n_] += jacobian[k] * w[k / n_];
  }

  Constraint describe(const Rows& rows) {
    Constraint constraint{rows.form, static_cast<std::int64_t>(rows.low.size()), rows.low, rows.high};
    constraint.multipliers =
        multipliers_.emplace_back(options.backend, Values(rows.low.size(), NAN), working_).view();
    if (rows.form == Form::jacobian || rows.form == Form::product) return constraint;
    const Values matrix = evaluate(rows, Values(n_)).second;
    if (rows.form == Form::dense_matrix) {
      constraint.matrix = matrices_.emplace_back(options.backend, matrix, working_, 1).view();
      return constraint;
    }
    SparseMatrix& sparse = constraint.sparse = {{0}};
    for (std::size_t r = 0; r < rows.low.size(); ++r) {
      for (std::size_t i = 0; i < n_; ++i) {
        if (matrix[r * n_ + i] == 0) continue;
        sparse.columns.push_back(static_cast<std::int64_t>(i));
        sparse.values.push_back(matrix[r * n_ + i]);
      }
      sparse.row_starts.push_back(static_cast<std::int64_t>(sparse.values.size()));
    }
    return constraint;
  }

  Function function_;
  std::vector<Rows> rows_;
  std::size_t n_;
  Precision working_;
  std::list<Array> matrices_;
  std::list<Array> multipliers_;
};

inline constexpr std::array all_forms{Form::dense_matrix, Form::jacobian, Form::sparse_matrix, Form::product};

}  // namespace rig
