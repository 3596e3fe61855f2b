// Lets a C++ program that was linked against an earlier release run on this library.
//
// The public structs grow only at their ends, so a release's struct is the first bytes of today's, and the
// first field that it lacks says how many. versions.map gives the functions that pass those structs a new
// version, and leaves the old ones to the functions below. These take `this` as their first argument, as the
// Itanium C++ ABI passes it. A program of release 1.0 names no version, and the loader then takes the oldest.
//
// A release that adds fields adds one STEADYQN_RELEASE line here, and a version to versions.map. A struct
// inside Options, such as Grid, cannot grow. One that the library passes by reference, such as Progress, can.
#include <array>
#include <cstddef>
#include <cstring>
#include <new>
#include <utility>

#include "steadyqn/steadyqn.hpp"

#pragma GCC diagnostic ignored "-Winvalid-offsetof"  // the ABI fixes the layout of every class

namespace steadyqn::releases {

/// Today's options, from a caller's that end after so many bytes. The copy constructor reads a view of the
/// caller's bytes and then the defaults', which owns nothing and is never destroyed.
static Options widen(const void* given, std::size_t bytes, int release) {
  const Options defaults;
  alignas(Options) std::array<std::byte, sizeof(Options)> view;
  std::memcpy(view.data(), static_cast<const void*>(&defaults), view.size());
  std::memcpy(view.data(), given, bytes);
  Options options = *std::launder(reinterpret_cast<const Options*>(view.data()));
  options.release = release;
  return options;
}

/// The first bytes of a struct, as a return value. It cannot be copied, so it is built in the caller's place.
template <std::size_t Bytes>
class Beginning {
 public:
  /// `owners` are the fields among those bytes that own memory.
  template <class Whole, class... Fields>
  Beginning(Whole whole, Fields Whole::*... owners) {
    std::memcpy(bytes_.data(), static_cast<const void*>(&whole), Bytes);
    (new (place_of(whole, whole.*owners)) Fields(std::move(whole.*owners)), ...);
  }
  Beginning(const Beginning&) = delete;
  ~Beginning() {}  // NOLINT(performance-trivially-destructible): as those of the structs, for the ABI

 private:
  template <class Whole, class Field>
  void* place_of(const Whole& whole, const Field& field) {
    return bytes_.data() + (reinterpret_cast<const char*>(&field) - reinterpret_cast<const char*>(&whole));
  }

  alignas(double) std::array<std::byte, Bytes> bytes_;
};

// GCC and Clang both take .symver, which needs a plain name for the function.
#define STEADYQN_RELEASED(function, symbol, version) __asm__(".symver " #function ", " symbol "@" version)

// The functions of release N, whose Options, Result and GradientCheck end before these fields.
#define STEADYQN_RELEASE(N, version, next_option, next_result, next_check)                                 \
  static Options steadyqn_old_options##N(const void* given) {                                              \
    return widen(given, offsetof(Options, next_option), N);                                                \
  }                                                                                                        \
  STEADYQN_API std::size_t steadyqn_old_bytes##N(std::int64_t n, Precision working, const void* options) { \
    return workspace_bytes(n, working, steadyqn_old_options##N(options));                                  \
  }                                                                                                        \
  STEADYQN_API void steadyqn_old_construct##N(Solver* solver, std::int64_t n, Precision working,           \
                                              const void* options) {                                       \
    new (solver) Solver(n, working, steadyqn_old_options##N(options));                                     \
  }                                                                                                        \
  STEADYQN_API Solver steadyqn_old_load##N(const std::string& path, Vector x, const void* options) {       \
    return Solver::load(path, x, steadyqn_old_options##N(options));                                        \
  }                                                                                                        \
  STEADYQN_API Beginning<offsetof(Result, next_result)> steadyqn_old_finish##N(Solver* solver) {           \
    return {solver->finish()};                                                                             \
  }                                                                                                        \
  STEADYQN_API Beginning<offsetof(GradientCheck, next_check)> steadyqn_old_check##N(                       \
      const std::function<std::optional<double>(Evaluation&)>& objective, Vector x, const void* options) { \
    return {detail::check_gradient(objective, x, steadyqn_old_options##N(options)),                        \
            &GradientCheck::message};                                                                      \
  }                                                                                                        \
  STEADYQN_RELEASED(steadyqn_old_bytes##N, "_ZN8steadyqn15workspace_bytesElNS_9PrecisionERKNS_7OptionsE",  \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_construct##N, "_ZN8steadyqn6SolverC1ElNS_9PrecisionERKNS_7OptionsE",      \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_construct##N, "_ZN8steadyqn6SolverC2ElNS_9PrecisionERKNS_7OptionsE",      \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_load##N,                                                                  \
                    "_ZN8steadyqn6Solver4loadERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEENS_"   \
                    "6VectorERKNS_7OptionsE",                                                              \
                    version);                                                                              \
  STEADYQN_RELEASED(steadyqn_old_finish##N, "_ZN8steadyqn6Solver6finishEv", version);                      \
  STEADYQN_RELEASED(                                                                                       \
      steadyqn_old_check##N,                                                                               \
      "_ZN8steadyqn6detail14check_gradientERKSt8functionIFSt8optionalIdERNS_10EvaluationEEENS_"            \
      "6VectorERKNS_7OptionsE",                                                                            \
      version)

// NOLINTBEGIN(clang-diagnostic-return-type-c-linkage): only their names are C's
extern "C" {

STEADYQN_RELEASE(100, "STEADYQN_1.0", scaling, variables_on_bound, constraint);
STEADYQN_RELEASE(110, "STEADYQN_1.1", grids, constraint_detected, constraint);
STEADYQN_RELEASE(120, "STEADYQN_1.2", gradient_tolerance_is_given, tolerance_is_loose, constraint);

STEADYQN_API Beginning<offsetof(SystemInfo, device_numbers)> steadyqn_old_system_info() {
  return {system_info(), &SystemInfo::version, &SystemInfo::instruction_set, &SystemInfo::devices,
          &SystemInfo::why_no_devices};
}
STEADYQN_RELEASED(steadyqn_old_system_info, "_ZN8steadyqn11system_infoEv", "STEADYQN_1.0");

}  // extern "C"
// NOLINTEND(clang-diagnostic-return-type-c-linkage)

}  // namespace steadyqn::releases
