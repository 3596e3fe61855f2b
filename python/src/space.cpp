#include "python/src/space.hpp"

#include "src/cpu/copy.hpp"
#include "src/setup/named_options.hpp"
#include "src/setup/text.hpp"
#include "steadyqn/names.hpp"

namespace steadyqn::python {
namespace {

nb::capsule owner(const View& view) {
  return {new View(view), [](void* kept) noexcept { delete static_cast<View*>(kept); }};
}

}  // namespace

nb::ndarray<> View::to_dlpack(std::optional<std::intptr_t> consumer) const {
  if (consumer != -1) space->device().hand_over(consumer.value_or(1));
  const auto code =
      precision == Precision::bf16 ? nb::dlpack::dtype_code::Bfloat : nb::dlpack::dtype_code::Float;
  const nb::dlpack::dtype dtype{static_cast<std::uint8_t>(code),
                                static_cast<std::uint8_t>(8 * size_of(precision)), 1};
  const int device = space->device_number();
  return {const_cast<void*>(data.get()),
          {static_cast<std::size_t>(size)},
          owner(*this),
          {},
          dtype,
          device < 0 ? nb::device::cpu::value : nb::device::cuda::value,
          std::max(device, 0)};
}

std::size_t View::bytes() const { return static_cast<std::size_t>(size) * size_of(precision); }

void View::copy_to(const HostBytes& target) const {
  if (target.size() != bytes()) detail::fail(ErrorCode::invalid_argument, "a copy needs ", bytes(), " bytes");
  const nb::gil_scoped_release release;
  size == space->size() ? space->copy(target.data(), data.get(), precision)
                        : space->device().copy(target.data(), data.get(), bytes());
  space->device().wait();
}

Space::Space(std::int64_t n, std::string_view working, int device, nb::object allocator)
    : n_(n),
      working_(parse_precision(working)),
      device_number_(device),
      device_(open_device(device)),
      allocator_(std::move(allocator)) {}

Options Space::options(const NamedOptions& named, const NamedVectors& vectors) {
  Options options;
  for (const auto& entry : named) {
    std::visit([&](const auto& value) { detail::set_option(options, entry.first, value); }, entry.second);
  }
  for (const auto& [name, array] : vectors) detail::set_vector(options, name, vector(array, working_));
  options.backend = device_number_ < 0 ? Backend::cpu : Backend::cuda;
  options.device = device_number_;
  options.stream = device_->stream();
  options.communicator = communicator();
  threads_ = options.threads;
  if (!allocator_) return options;
  const auto workspace = std::make_shared<std::shared_ptr<void>>();
  options.allocator = {[this, workspace](std::size_t bytes) { return (*workspace = allocate(bytes)).get(); },
                       [workspace](void*, std::size_t) { workspace->reset(); }};
  return options;
}

std::shared_ptr<void> Space::allocate(std::size_t bytes) {
  if (!allocator_) return device_->allocate(bytes);
  const nb::gil_scoped_acquire gil;
  const auto array = std::make_shared<Input>();
  try {
    *array = nb::cast<Input>((*allocator_)(bytes, stream()));
  } catch (const nb::python_error& error) {
    if (error.matches(PyExc_MemoryError)) throw std::bad_alloc();  // the solver then says what would fit
    throw;
  }
  if (array->nbytes() < bytes) detail::fail(ErrorCode::out_of_memory, "x0's library gave too little memory");
  return {array, const_cast<void*>(array->data())};
}

Vector Space::vector(const Input& array, Precision type) const {
  if (array.nbytes() != bytes(type) ||
      (array.device_type() == nb::device::cpu::value && device_number_ >= 0)) {
    detail::fail(ErrorCode::invalid_argument, "an array must hold ", n_, " values of ", name(type),
                 " on x0's device");
  }
  return {const_cast<void*>(array.data()), n_, type};
}

void Space::copy(void* to, const void* from, Precision type) const {
  device_number_ < 0 ? cpu::copy_vector(to, from, bytes(type), threads_)
                     : device_->copy(to, from, bytes(type));
}

void Space::copy_in(void* to, const Input& from, Precision type) const {
  copy(to, vector(from, type).data, type);
  device_->wait();
}

}  // namespace steadyqn::python
