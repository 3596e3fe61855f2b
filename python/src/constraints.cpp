// Binds the rows that steadyqn/_constraints makes of the user's constraints, and their part of an evaluation.
#include <algorithm>
#include <array>

#include "python/src/core.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::python {
namespace {

template <class T>
using HostArray = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Doubles = HostArray<double>;
using CompressedRows = std::tuple<HostArray<std::int64_t>, HostArray<std::int64_t>, Doubles>;

template <class T>
std::vector<T> to_vector(const HostArray<T>& array) {
  return {array.data(), array.data() + array.size()};
}

Constraint::Form parse_form(std::string_view text) {
  constexpr std::array<std::string_view, 4> names{"dense_matrix", "jacobian", "sparse_matrix", "product"};
  const auto* const found = std::find(names.begin(), names.end(), text);
  if (found == names.end()) detail::fail(ErrorCode::invalid_argument, "no constraint has the form ", text);
  return static_cast<Constraint::Form>(found - names.begin());
}

class Constraints final : public OptionGroup {
 public:
  explicit Constraints(std::string_view method) : method_(parse_constraint_method(method)) {}

  void add(std::string_view form, std::int64_t rows, const Doubles& low, const Doubles& high,
           std::optional<double> tolerance, std::optional<Input> matrix,
           const std::optional<CompressedRows>& sparse, const std::optional<Doubles>& row_norms) {
    Constraint constraint{parse_form(form), rows, to_vector(low), to_vector(high)};
    constraint.tolerance = tolerance;
    if (sparse) {
      const auto& [starts, columns, values] = *sparse;
      constraint.sparse = {to_vector(starts), to_vector(columns), to_vector(values)};
    }
    if (row_norms) constraint.row_norms = to_vector(*row_norms);
    constraints_.push_back(std::move(constraint));
    memory_.push_back({rows, std::move(matrix), nullptr, nullptr});
  }

  void fill(Options& options, Space& space) override {
    space_ = space.shared_from_this();
    for (std::size_t k = 0; k < memory_.size(); ++k) {
      auto& [rows, matrix, multipliers, weights] = memory_[k];
      const std::int64_t entries = rows * space.size();
      if (matrix) constraints_[k].matrix = Vector(data(*matrix, entries), entries, space.working());
      const std::vector<char> zeros(std::max(bytes(rows), sizeof(double)));
      multipliers = space.allocate(zeros.size());
      space.device().copy_and_wait(multipliers.get(), zeros.data(), zeros.size());
      if (constraints_[k].form == Constraint::Form::product) weights = space.allocate(zeros.size());
      constraints_[k].multipliers = Vector(multipliers.get(), rows, space.working());
    }
    options.constraints = std::move(constraints_);
    options.constraint_method = method_;
  }

  /// What a solver with these rows first asks for, or its x if it asks for nothing.
  View first_point(Space& space, const NamedOptions& named, const NamedVectors& vectors, const Input& x0) {
    const nb::gil_scoped_release release;
    Options options;
    std::shared_ptr<void> x, first;
    detail::Agreement(space.communicator()).run("read its options", [&] {
      options = space.options(named, vectors);
      fill(options, space);
      x = space.allocate(bytes(space.size()));
      first = space.allocate(bytes(space.size()));
      space.copy_in(x.get(), x0, space.working());
    });
    Solver solver(space.size(), space.working(), options);
    solver.start({x.get(), space.size(), space.working()});
    const std::optional<Evaluation> evaluation = solver.ask();
    if (evaluation) space.copy(first.get(), evaluation->x<void>(), evaluation->precision());
    space.device().wait();
    solver.finish();
    return evaluation ? space.view(first, evaluation->precision()) : space.view(x, space.working());
  }

  // These wait for their copies, since the array may be a temporary, or the user's to write again.
  void write_values(const OpenEvaluation& evaluation, std::size_t k, const Input& c) const {
    const std::int64_t rows = memory_.at(k).rows;
    space_->device().copy_and_wait(evaluation.constraint_values<void>(k), data(c, rows), bytes(rows));
  }

  void write_jacobian(const OpenEvaluation& evaluation, std::size_t k, const Input& jacobian) const {
    const nb::gil_scoped_release release;
    const std::int64_t rows = memory_.at(k).rows, n = space_->size();
    const auto* const from = static_cast<const char*>(data(jacobian, rows * n));
    auto* const to = static_cast<char*>(evaluation.jacobian<void>(k));
    for (std::int64_t row = 0; row < rows; ++row)
      space_->copy(to + bytes(row * n), from + bytes(row * n), space_->working());
    space_->device().wait();
  }

  /// A copy, since JAX takes only memory that is aligned as an allocation is.
  View weights(const OpenEvaluation& evaluation, std::size_t k) const {
    const Memory& memory = memory_.at(k);
    space_->device().copy(memory.weights.get(), evaluation.weights<void>(k), bytes(memory.rows));
    return {memory.weights, space_, space_->working(), memory.rows};
  }

  View multipliers(std::size_t k) const {
    return {memory_.at(k).multipliers, space_, space_->working(), memory_.at(k).rows};
  }

 private:
  struct Memory {
    std::int64_t rows;
    std::optional<Input> matrix;
    std::shared_ptr<void> multipliers;
    std::shared_ptr<void> weights;
  };

  std::size_t bytes(std::int64_t count) const {
    return static_cast<std::size_t>(count) * size_of(space_->working());
  }

  void* data(const Input& array, std::int64_t count) const {
    const bool is_on_host = array.device_type() == nb::device::cpu::value;
    if (array.nbytes() != bytes(count) || (is_on_host && space_->device_number() >= 0)) {
      detail::fail(ErrorCode::invalid_argument, "a constraint's array must hold ", count, " values of ",
                   name(space_->working()), " on x0's device");
    }
    return const_cast<void*>(array.data());
  }

  ConstraintMethod method_;
  std::vector<Constraint> constraints_;  ///< Until fill().
  std::vector<Memory> memory_;
  std::shared_ptr<Space> space_;
};

}  // namespace

void define_constraints(nb::module_& module) {
  module.attr("MAX_DENSE_ROWS") = Constraint::max_dense_rows;

  nb::class_<OpenEvaluation>(module, "Evaluation")
      .def_ro("x", &OpenEvaluation::point)
      .def_prop_ro("index", [](const OpenEvaluation& evaluation) { return evaluation.index(); })
      .def_prop_ro("repeats_point",
                   [](const OpenEvaluation& evaluation) { return evaluation.repeats_point(); });

  module.def("open_evaluation",
             [](Core& core, const View& x) { return OpenEvaluation{core.evaluation().value(), x}; });

  nb::class_<Constraints, OptionGroup>(module, "Constraints")
      .def(nb::init<std::string_view>())
      .def("add", &Constraints::add, nb::arg("form"), nb::arg("rows"), nb::arg("low"), nb::arg("high"),
           nb::arg("tolerance").none(), nb::arg("matrix").none(), nb::arg("sparse").none(),
           nb::arg("row_norms").none())
      .def("first_point", &Constraints::first_point)
      .def("write_values", &Constraints::write_values)
      .def("write_jacobian", &Constraints::write_jacobian)
      .def("weights", &Constraints::weights)
      .def("multipliers", &Constraints::multipliers);
}

}  // namespace steadyqn::python
