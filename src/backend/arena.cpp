#include "src/backend/arena.hpp"

#include <algorithm>
#include <cmath>

#include "src/setup/text.hpp"
#include "steadyqn/names.hpp"

namespace steadyqn::detail {

Arena::Arena(const Setup& setup)
    : setup_(setup),
      layout_(setup),
      backend_(setup.options.backend == Backend::cuda ? make_cuda_backend(setup, layout_)
                                                      : make_cpu_backend(setup, layout_)),
      storage_(setup, *backend_, layout_.bytes()) {
  if (setup.options.workspace != nullptr || setup.options.allocator.allocate) {
    backend_->check_pointer(storage_.data(), "the workspace");
  }
  backend_->attach(storage_.data());
}

std::byte* Arena::column(int index) const {
  return storage_.data() + static_cast<std::size_t>(index * layout_.stride) * size_of(setup_.history);
}

kernels::Pairs Arena::pairs(const Ring& ring) const {
  return {at<double>(layout_.pairs), setup_.options.memory, ring.pairs, ring.newest};
}

kernels::Diagonal Arena::diagonal() const {
  return {at<float>(layout_.diagonal), at<float>(layout_.change_sums), 0, 0};
}

kernels::Bounds Arena::bounds() const {
  return {setup_.has_bounds(),
          setup_.holds_variables,
          setup_.n,
          {at<void>(layout_.lower), setup_.lower.value},
          {at<void>(layout_.upper), setup_.upper.value},
          {at<void>(layout_.l1), setup_.l1.value}};
}

std::size_t Arena::vector_bytes(Precision precision) const {
  return static_cast<std::size_t>(setup_.n) * size_of(precision);
}

double Arena::unit_scale(double largest, int exponent) const {
  if (!(largest > 0 && std::isfinite(largest))) return 1;
  const int limit = setup_.working == Precision::fp64 ? 1022 : 126;
  return std::ldexp(1.0, std::clamp(exponent - 1 - std::ilogb(largest), -limit, limit));
}

void Arena::check_vector(Vector vector, Precision precision, const char* what) const {
  constexpr auto invalid = ErrorCode::invalid_argument;
  if (vector.size != setup_.n) fail(invalid, what, " has ", vector.size, " values, but must have ", setup_.n);
  if (vector.precision != precision) {
    fail(invalid, what, " is in ", name(vector.precision), ", but must be in ", name(precision));
  }
  if (vector.size == 0) return;
  if (vector.data == nullptr) fail(invalid, what, " is a null pointer");
  backend_->check_pointer(vector.data, what);
}

void Arena::zero_padding(void* vector, Precision precision) const {
  backend_->zero(static_cast<std::byte*>(vector) + vector_bytes(precision),
                 static_cast<std::size_t>(layout_.length - setup_.n) * size_of(precision));
}

void Arena::clear_pair(int slot) const {
  backend_->zero(column(2 * slot), static_cast<std::size_t>(column(2) - column(0)));
}

}  // namespace steadyqn::detail
