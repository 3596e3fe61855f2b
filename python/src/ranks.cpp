// The core's agreement among ranks, for steadyqn/_ranks/team.py. Each call brings its own way to gather.
#include "python/src/bindings.hpp"
#include "src/session/agreement.hpp"
#include "src/setup/text.hpp"

namespace steadyqn::python {
namespace {

class Gatherer final : public Communicator {
 public:
  Gatherer(int rank, int size, nb::handle gather) : rank_(rank), size_(size), gather_(gather) {}

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void all_gather(const double* mine, double* all, std::size_t count) override {
    gather_(borrowed_array(mine, count), borrowed_array(all, count * static_cast<std::size_t>(size_)));
  }

 private:
  int rank_;
  int size_;
  nb::handle gather_;
};

nb::object meet(int rank, int size, nb::handle gather, std::string_view call,
                const std::vector<double>& given) {
  detail::Agreement::Values values{};
  if (given.size() > values.size())
    detail::fail(ErrorCode::invalid_argument, "a meeting takes ", values.size(), " values");
  std::copy(given.begin(), given.end(), values.begin());
  Gatherer gatherer(rank, size, gather);
  detail::Agreement agreement(&gatherer);
  const auto& rows = agreement.meet(call, values);
  constexpr auto stride = static_cast<std::int64_t>(sizeof rows[0] / sizeof(double));
  return nb::ndarray<nb::numpy, double>(const_cast<double*>(rows[0].values.data()),
                                        {rows.size(), given.size()}, {}, {stride, 1})
      .cast(nb::rv_policy::copy);
}

nb::bytes report(int rank, int size, nb::handle gather, const nb::bytes& how, bool follows) {
  Gatherer gatherer(rank, size, gather);
  const std::string cause =
      detail::Agreement(&gatherer).report({how.c_str(), how.size()}, follows).value_or("");
  return nb::bytes(cause.data(), cause.size());
}

}  // namespace

void define_ranks(nb::module_& module) {
  module.def("meet", meet);
  module.def("report", report);
}

}  // namespace steadyqn::python
