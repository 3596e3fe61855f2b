// cuBLAS, loaded on demand. Linking it would bind the whole process to our copy, before a framework has
// loaded its own, and would keep a program from starting where there is none.
#pragma once

#include <cublas_v2.h>

#include <string>

namespace steadyqn::cuda {

struct Cublas {
  decltype(&cublasCreate) create = nullptr;
  decltype(&cublasDestroy) destroy = nullptr;
  decltype(&cublasSetStream) set_stream = nullptr;
  decltype(&cublasSetWorkspace) set_workspace = nullptr;
  decltype(&cublasSetPointerMode) set_pointer_mode = nullptr;
  decltype(&cublasSetMathMode) set_math_mode = nullptr;
  decltype(&cublasGetStatusString) status_string = nullptr;
  decltype(&cublasDgemv_64) dgemv = nullptr;
  decltype(&cublasSgemv_64) sgemv = nullptr;
  decltype(&cublasDgemvStridedBatched_64) dgemv_batches = nullptr;
  decltype(&cublasSgemvStridedBatched_64) sgemv_batches = nullptr;

  std::string why_missing;  ///< Empty if all of the above are set.
};

/// Takes a copy that the process has, or else loads one, which then stays for the life of the process.
Cublas find_cublas();

}  // namespace steadyqn::cuda
