// Binds the plain data that steadyqn/_geometry makes of the user's grids and points.
#include "python/src/bindings.hpp"

namespace steadyqn::python {
namespace {

using Offset = std::optional<std::int64_t>;
using GridFields = std::tuple<std::vector<std::int64_t>, std::vector<int>, std::vector<int>, Offset>;
using Coordinates = nb::ndarray<const double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;
using PointsFields = std::tuple<Coordinates, Offset, std::int64_t>;

class Geometry final : public OptionGroup {
 public:
  Geometry(const std::vector<GridFields>& grids, const std::optional<PointsFields>& points) {
    for (const auto& [shape, axes, periodic, offset] : grids)
      grids_.push_back({shape, axes, periodic, offset});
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
  }

 private:
  std::vector<Grid> grids_;
  std::optional<Points> points_;
};

}  // namespace

void define_geometry(nb::module_& module) {
  nb::class_<Geometry, OptionGroup>(module, "Geometry")
      .def(nb::init<const std::vector<GridFields>&, const std::optional<PointsFields>&>(), nb::arg("grids"),
           nb::arg("points").none());
}

}  // namespace steadyqn::python
