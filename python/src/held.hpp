#pragma once

#include <nanobind/nanobind.h>

#include <utility>

namespace steadyqn::python {

namespace nb = nanobind;

/// A Python object that any thread may let go of. An array's last owner may be a thread of its library that
/// does not hold the GIL.
class Held {
 public:
  explicit Held(nb::object object) : object_(std::move(object)) {}
  Held(const Held&) = delete;
  Held& operator=(const Held&) = delete;
  ~Held() {
    if (!nb::is_alive()) {
      object_.release();
      return;
    }
    const nb::gil_scoped_acquire gil;
    object_.reset();
  }

  const nb::object& operator*() const { return object_; }
  explicit operator bool() const { return !object_.is_none(); }

 private:
  nb::object object_;
};

}  // namespace steadyqn::python
