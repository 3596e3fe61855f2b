// Binds the plain data that steadyqn/_geometry makes of the user's grids, points and cells.
#include "python/src/bindings.hpp"

namespace steadyqn::python {
namespace {

using Offset = std::optional<std::int64_t>;
using GridFields = std::tuple<std::vector<std::int64_t>, std::vector<int>, std::vector<int>, Offset>;
using Coordinates = nb::ndarray<const double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
using PointsFields = std::tuple<Coordinates, Offset, std::int64_t>;
template <class T>
using Values = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using CellsFields = std::tuple<Values<std::int64_t>, std::optional<Values<std::int64_t>>,
                               std::optional<Values<double>>, int, int, Offset, std::int64_t, std::int64_t>;

template <class T>
std::vector<T> copy_of(const std::optional<Values<T>>& values) {
  return values ? std::vector<T>(values->data(), values->data() + values->size()) : std::vector<T>();
}

Cells cells_of(const CellsFields& fields) {
  const auto& [nodes, starts, weights, width, base, components, count, offset] = fields;
  return {copy_of<std::int64_t>(nodes),
          copy_of(starts),
          width,
          base,
          weights.has_value(),
          copy_of(weights),
          components,
          count,
          offset};
}

class Geometry final : public OptionGroup {
 public:
  Geometry(const std::vector<GridFields>& grids, const std::optional<PointsFields>& points,
           const std::optional<CellsFields>& cells) {
    for (const auto& [shape, axes, periodic, offset] : grids)
      grids_.push_back({shape, axes, periodic, offset});
    if (cells) cells_ = cells_of(*cells);
    if (!points) return;
    const auto& [places, components, offset] = *points;
    points_ = {{places.data(), places.data() + places.size()},
               static_cast<int>(places.shape(1)),
               components,
               offset};
  }

  void fill(Options& options, Space& /*space*/) override {
    options.grids = std::move(grids_);
    options.points = std::move(points_);
    options.cells = std::move(cells_);
  }

 private:
  std::vector<Grid> grids_;
  std::optional<Points> points_;
  std::optional<Cells> cells_;
};

}  // namespace

void define_geometry(nb::module_& module) {
  nb::class_<Geometry, OptionGroup>(module, "Geometry")
      .def(nb::init<const std::vector<GridFields>&, const std::optional<PointsFields>&,
                    const std::optional<CellsFields>&>(),
           nb::arg("grids"), nb::arg("points").none(), nb::arg("cells").none());
}

}  // namespace steadyqn::python
