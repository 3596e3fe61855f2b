#include "src/cuda/cublas_library.hpp"

#include <dlfcn.h>

#include "src/cuda/devices.hpp"

namespace steadyqn::cuda {
namespace {

// The calls that we make are the same in both, and a stream belongs to the driver, not to a toolkit.
constexpr int majors[] = {CUBLAS_VER_MAJOR, 13, 12};

std::string file_name(int major) { return "libcublas.so." + std::to_string(major); }

Cublas bind(void* library) {
  Cublas cublas;
  const auto find = [&](auto& function, const char* symbol) {
    function = reinterpret_cast<std::remove_reference_t<decltype(function)>>(dlsym(library, symbol));
    if (function == nullptr) cublas.why_missing = std::string("it has no ") + symbol;
  };
  find(cublas.create, "cublasCreate_v2");
  find(cublas.destroy, "cublasDestroy_v2");
  find(cublas.set_stream, "cublasSetStream_v2");
  find(cublas.set_workspace, "cublasSetWorkspace_v2");
  find(cublas.set_pointer_mode, "cublasSetPointerMode_v2");
  find(cublas.set_math_mode, "cublasSetMathMode");
  find(cublas.status_string, "cublasGetStatusString");
  find(cublas.dgemv, "cublasDgemv_v2_64");
  find(cublas.sgemv, "cublasSgemv_v2_64");
  find(cublas.dgemv_batches, "cublasDgemvStridedBatched_64");
  find(cublas.sgemv_batches, "cublasSgemvStridedBatched_64");
  return cublas;
}

}  // namespace

Cublas find_cublas() {
  // Files come first, since the global scope may mix the symbols of two versions.
  for (const int major : majors) {
    void* library = dlopen(file_name(major).c_str(), RTLD_LAZY | RTLD_NOLOAD);
    if (library == nullptr) continue;
    if (Cublas cublas = bind(library); cublas.why_missing.empty()) return cublas;
  }
  Cublas cublas = bind(RTLD_DEFAULT);
  if (cublas.why_missing.empty()) return cublas;

  std::string first_cause;
  for (const char* folder : {"", STEADYQN_TOOLKIT_LIBRARIES "/"}) {
    const std::string name = folder + file_name(CUBLAS_VER_MAJOR);
    if (void* library = dlopen(name.c_str(), RTLD_LAZY | RTLD_LOCAL)) return bind(library);
    const char* cause = dlerror();
    if (first_cause.empty()) first_cause = cause != nullptr ? cause : name + " cannot be opened";
  }
  cublas.why_missing = first_cause;
  return cublas;
}

bool has_cublas() { return has_driver() && find_cublas().why_missing.empty(); }

}  // namespace steadyqn::cuda
