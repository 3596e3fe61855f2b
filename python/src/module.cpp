// The solver for steadyqn/_solver.py, on flat arrays. Shapes, dtypes and array libraries are handled there.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include <mutex>

#include "python/src/device.hpp"
#include "src/setup/named_options.hpp"
#include "src/setup/text.hpp"
#include "steadyqn/steadyqn.hpp"

namespace nb = nanobind;

namespace steadyqn::python {
namespace {

using Input = nb::ndarray<nb::ro, nb::c_contig>;
using NamedOptions = std::map<std::string, std::variant<double, std::string>>;

class Core;

/// Memory that a Core owns. The arrays made from it keep the Core alive.
struct View {
  std::shared_ptr<const void> data;
  Core* core;
  Precision precision;
};

Options to_options(const NamedOptions& named, int device) {
  Options options;
  for (const auto& entry : named) {
    std::visit([&](const auto& value) { detail::set_option(options, entry.first, value); }, entry.second);
  }
  options.backend = device < 0 ? Backend::cpu : Backend::cuda;
  options.device = device;
  return options;
}

class Core : public std::enable_shared_from_this<Core> {
 public:
  Core(std::int64_t n, std::string_view working, const NamedOptions& named, int device,
       const std::optional<std::string>& checkpoint)
      : n_(n), working_(parse_precision(working)), device_number_(device), device_(open_device(device)) {
    Options options = to_options(named, device);
    options.stream = device_->stream();
    options.callback = [this](const Progress& progress) {
      progress_ = progress;
      return Next::proceed;
    };
    if (!checkpoint) solver_.emplace(n, working_, options);
    x_ = device_->allocate(bytes(working_));
    if (checkpoint) solver_ = Solver::load(*checkpoint, {x_.get(), n, working_}, options);
    running_ = checkpoint.has_value();
  }

  void start(const Input& x0, bool warm) {
    const Exclusive lock(mutex_);
    if (running_) solver_->finish();
    copy_in(x_.get(), x0, working_);
    device_->wait();  // x0 may be a temporary
    solver_->start({x_.get(), n_, working_}, warm ? Start::warm : Start::cold);
    running_ = true;
    evaluation_.reset();
  }

  std::optional<View> ask() {
    const Exclusive lock(mutex_);
    evaluation_ = solver_->ask();
    if (!evaluation_) return std::nullopt;
    return view(evaluation_->x<void>(), evaluation_->precision());
  }

  // The solver waits for the stream in tell(), so the gradient need not outlive this call.
  std::optional<Progress> tell(double f, const Input& gradient) {
    const Exclusive lock(mutex_);
    if (evaluation_) copy_in(evaluation_->gradient<void>(), gradient, evaluation_->precision());
    evaluation_.reset();
    progress_.reset();
    solver_->tell(f);
    return progress_;
  }

  Result finish() {
    const Exclusive lock(mutex_);
    evaluation_.reset();
    return solver_->finish();
  }

  View gradient(std::string_view precision) {
    const Exclusive lock(mutex_);
    const Precision type = parse_precision(precision);
    const auto memory = device_->allocate(bytes(type));
    solver_->copy_gradient({memory.get(), n_, type});
    const auto owners =
        std::make_shared<std::pair<std::shared_ptr<Core>, std::shared_ptr<void>>>(shared_from_this(), memory);
    return {{owners, memory.get()}, this, type};
  }

  void save(const std::string& path) {
    const Exclusive lock(mutex_);
    solver_->save(path);
  }

  void request_stop() { solver_->request_stop(); }
  View x() { return view(x_.get(), working_); }
  View iterate(const Progress& progress) { return view(progress.x, working_); }
  std::intptr_t stream() const { return reinterpret_cast<std::intptr_t>(device_->stream()); }

  nb::ndarray<> to_dlpack(const View& view, std::optional<std::intptr_t> consumer) const {
    if (consumer != -1) device_->hand_over(consumer.value_or(1));
    const auto code =
        view.precision == Precision::bf16 ? nb::dlpack::dtype_code::Bfloat : nb::dlpack::dtype_code::Float;
    const nb::dlpack::dtype dtype{static_cast<std::uint8_t>(code),
                                  static_cast<std::uint8_t>(8 * size_of(view.precision)), 1};
    return {const_cast<void*>(view.data.get()),
            {static_cast<std::size_t>(n_)},
            owner(view),
            {},
            dtype,
            dlpack_device(),
            std::max(device_number_, 0)};
  }

  // As bytes, since NumPy itself has no bfloat16.
  nb::ndarray<nb::numpy, const std::uint8_t> to_numpy(const View& view) const {
    return {static_cast<const std::uint8_t*>(view.data.get()), {bytes(view.precision)}, owner(view)};
  }

 private:
  // Other Python threads run meanwhile, but not in this solver.
  struct Exclusive {
    explicit Exclusive(std::mutex& mutex) : lock(mutex) {}
    nb::gil_scoped_release release;
    std::lock_guard<std::mutex> lock;
  };

  static nb::capsule owner(const View& view) {
    return {new View(view), [](void* kept) noexcept { delete static_cast<View*>(kept); }};
  }

  std::size_t bytes(Precision type) const { return static_cast<std::size_t>(n_) * size_of(type); }
  int dlpack_device() const { return device_number_ < 0 ? nb::device::cpu::value : nb::device::cuda::value; }
  View view(const void* data, Precision type) { return {{shared_from_this(), data}, this, type}; }

  void copy_in(void* to, const Input& from, Precision type) {
    if (from.nbytes() != bytes(type) ||
        (from.device_type() == nb::device::cpu::value && device_number_ >= 0)) {
      detail::fail(ErrorCode::invalid_argument, "an array must hold ", n_, " values of ", name(type),
                   " on x0's device");
    }
    device_->copy(to, from.data(), from.nbytes());
  }

  std::int64_t n_;
  Precision working_;
  int device_number_;
  std::unique_ptr<Device> device_;
  std::shared_ptr<void> x_;
  std::optional<Solver> solver_;
  std::optional<Evaluation> evaluation_;
  std::optional<Progress> progress_;
  bool running_ = false;
  std::mutex mutex_;
};

void translate(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
  } catch (const Error& error) {
    PyObject* type = PyExc_RuntimeError;
    if (error.code() == ErrorCode::invalid_argument) type = PyExc_ValueError;
    if (error.code() == ErrorCode::out_of_memory) type = PyExc_MemoryError;
    if (error.code() == ErrorCode::checkpoint) type = PyExc_OSError;
    PyErr_Format(type, "%s", error.what());
  }
}

void define(nb::module_& module) {
  nb::register_exception_translator(translate);
  module.def("system_info", [] {
    const SystemInfo info = system_info();
    nb::dict fields;
    fields["version"] = info.version;
    fields["instruction_set"] = info.instruction_set;
    fields["threads"] = info.threads;
    fields["built_with_cuda"] = info.built_with_cuda;
    fields["devices"] = info.devices;
    return fields;
  });

  nb::class_<View>(module, "View")
      .def_prop_ro("precision", [](const View& view) { return name(view.precision); })
      .def("to_numpy", [](const View& view) { return view.core->to_numpy(view); })
      .def(
          "to_dlpack",
          [](const View& view, std::optional<std::intptr_t> stream) {
            return view.core->to_dlpack(view, stream);
          },
          nb::arg("stream").none());

  nb::class_<Progress>(module, "Progress")
      .def_ro("iteration", &Progress::iteration)
      .def_ro("evaluations", &Progress::evaluations)
      .def_ro("f", &Progress::f)
      .def_ro("gradient_norm", &Progress::gradient_norm)
      .def_ro("step", &Progress::step)
      .def_ro("mu", &Progress::mu)
      .def_ro("noise", &Progress::noise);

  nb::class_<Result>(module, "Result")
      .def_prop_ro("reason", [](const Result& result) { return name(result.reason); })
      .def_prop_ro("status", [](const Result& result) { return static_cast<int>(result.reason); })
      .def_prop_ro("precision", [](const Result& result) { return name(result.precision); })
      .def("evaluations_in",
           [](const Result& result, std::string_view type) {
             return result.evaluations_in(parse_precision(type));
           })
      .def_ro("message", &Result::message)
      .def_ro("f", &Result::f)
      .def_ro("gradient_norm", &Result::gradient_norm)
      .def_ro("iterations", &Result::iterations)
      .def_ro("evaluations", &Result::evaluations)
      .def_ro("solver_seconds", &Result::solver_seconds)
      .def_ro("objective_seconds", &Result::objective_seconds)
      .def_ro("workspace_bytes", &Result::workspace_bytes);

  nb::class_<Core>(module, "Core")
      .def(nb::new_([](std::int64_t n, std::string_view working, const NamedOptions& options, int device,
                       const std::optional<std::string>& checkpoint) {
             const nb::gil_scoped_release release;
             return std::make_shared<Core>(n, working, options, device, checkpoint);
           }),
           nb::arg("n"), nb::arg("working"), nb::arg("options"), nb::arg("device"),
           nb::arg("checkpoint").none())
      .def("start", &Core::start)
      .def("ask", &Core::ask)
      .def("tell", &Core::tell)
      .def("request_stop", &Core::request_stop)
      .def("finish", &Core::finish)
      .def("save", &Core::save)
      .def("x", &Core::x)
      .def("iterate", &Core::iterate)
      .def("gradient", &Core::gradient)
      .def_prop_ro("stream", &Core::stream);
}

}  // namespace
}  // namespace steadyqn::python

NB_MODULE(_core, module) { steadyqn::python::define(module); }
