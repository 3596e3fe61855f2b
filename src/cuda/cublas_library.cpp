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
  Cublas cublas = bind(RTLD_DEFAULT);
  const auto try_file = [&](const std::string& name, int flags) {
    if (cublas.why_missing.empty()) return;
    if (void* library = dlopen(name.c_str(), RTLD_LAZY | RTLD_LOCAL | flags)) {
      cublas = bind(library);
    } else {
      cublas.why_missing = file_name(CUBLAS_VER_MAJOR) + " is not on the library path";
    }
  };
  for (const int major : majors) try_file(file_name(major), RTLD_NOLOAD);
  try_file(file_name(CUBLAS_VER_MAJOR), 0);
  try_file(STEADYQN_TOOLKIT_LIBRARIES "/" + file_name(CUBLAS_VER_MAJOR), 0);
  return cublas;
}

bool has_cublas() { return has_driver() && find_cublas().why_missing.empty(); }

}  // namespace steadyqn::cuda
