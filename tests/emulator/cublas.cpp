// The cuBLAS calls that the library and its benchmark make, with the documented argument rules and pointer
// modes. Sums are kept in the operands' own precision, in the least favourable order.
#pragma GCC visibility push(default)
#include <cublas_v2.h>
#pragma GCC visibility pop

#include <algorithm>
#include <vector>

#include "tests/emulator/state.hpp"

using namespace emulator;

struct cublasContext {
  int device;
  cudaStream_t stream = nullptr;
  cublasPointerMode_t pointer_mode = CUBLAS_POINTER_MODE_HOST;
};

namespace {

using std::int64_t;

template <class Work>
cublasStatus_t with_handle(const char* name, cublasHandle_t handle, bool valid, Work work) {
  const Call call(name);
  if (handle == nullptr) return CUBLAS_STATUS_NOT_INITIALIZED;
  if (call.fails()) return CUBLAS_STATUS_EXECUTION_FAILED;
  if (handle->device != current_device() || !is_on_current_device(handle->stream)) {
    fault(std::string(name) + " was called with another device current");
  }
  if (!valid) return CUBLAS_STATUS_INVALID_VALUE;
  work();
  return CUBLAS_STATUS_SUCCESS;
}

template <class T>
void require_device(const T* pointer, int64_t count) {
  if (reinterpret_cast<std::uintptr_t>(pointer) % sizeof(T) != 0) fault("cuBLAS got a misaligned pointer");
  if (count > 0) state().memory.require(pointer, static_cast<std::size_t>(count) * sizeof(T), "cuBLAS");
}

/// Read at the call in host mode, and when the work runs in device mode.
template <class T>
class Scalar {
 public:
  Scalar(cublasHandle_t handle, const T* pointer) {
    if (handle->pointer_mode == CUBLAS_POINTER_MODE_DEVICE) {
      require_device(pointer, 1);
      on_device_ = pointer;
    } else {
      value_ = *pointer;
    }
  }
  T get() const { return on_device_ != nullptr ? *on_device_ : value_; }

 private:
  const T* on_device_ = nullptr;
  T value_ = 0;
};

template <class T>
void submit(cublasHandle_t handle, int64_t words, std::function<void()> work) {
  ++state().counts.launches;
  enqueue(handle->stream, [words, work = std::move(work)] {
    work();
    position.bytes_moved += words * static_cast<int64_t>(sizeof(T));
  });
}

void require_emulated(bool emulated) {
  if (!emulated) fault("this form of a cuBLAS call is not emulated");
}

template <class T>
T sum_of_products(const T* a, const T* b, int64_t count) {
  T sum = 0;
  for (int64_t i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

// The same sums for four columns at a time, whose additions overlap in the processor.
template <class T>
std::vector<T> sums_of_products(const T* a, int64_t lda, int64_t columns, const T* b, int64_t count) {
  std::vector<T> sums;
  for (; columns >= 4; columns -= 4, a += 4 * lda) {
    T s0 = 0, s1 = 0, s2 = 0, s3 = 0;
    for (int64_t i = 0; i < count; ++i) {
      s0 += a[i] * b[i];
      s1 += a[lda + i] * b[i];
      s2 += a[2 * lda + i] * b[i];
      s3 += a[3 * lda + i] * b[i];
    }
    sums.insert(sums.end(), {s0, s1, s2, s3});
  }
  for (; columns > 0; --columns, a += lda) sums.push_back(sum_of_products(a, b, count));
  return sums;
}

// With β = 0 the output need not hold numbers.
template <class T>
T scaled(T beta, const T& output) {
  return beta == 0 ? 0 : beta * output;
}

template <class T>
cublasStatus_t gemv(cublasHandle_t handle, cublasOperation_t op, int64_t m, int64_t n, const T* alpha,
                    const T* a, int64_t lda, const T* x, int64_t incx, const T* beta, T* y, int64_t incy) {
  const bool valid = m >= 0 && n >= 0 && lda >= std::max<int64_t>(1, m) && incx != 0 && incy != 0;
  return with_handle("cublas<t>gemv", handle, valid, [&] {
    require_emulated(op == CUBLAS_OP_N && incx == 1 && incy == 1);
    if (m == 0 || n == 0) return;  // without scaling y, as in the reference BLAS
    require_device(a, lda * (n - 1) + m);
    require_device(x, n);
    require_device(y, m);
    submit<T>(handle, m * (n + 1), [=, scale = Scalar(handle, alpha), keep = Scalar(handle, beta)] {
      if (keep.get() != 0) position.bytes_moved += m * static_cast<int64_t>(sizeof(T));
      for (int64_t i = 0; i < m; ++i) y[i] = scaled(keep.get(), y[i]);
      for (int64_t j = 0; j < n; ++j) {
        const T weight = scale.get() * x[j];
        for (int64_t i = 0; i < m; ++i) y[i] += weight * a[j * lda + i];
      }
    });
  });
}

template <class T>
cublasStatus_t gemv_batches(cublasHandle_t handle, cublasOperation_t op, int64_t m, int64_t n, const T* alpha,
                            const T* a, int64_t lda, int64_t stride_a, const T* x, int64_t incx,
                            int64_t stride_x, const T* beta, T* y, int64_t incy, int64_t stride_y,
                            int64_t batches) {
  const bool valid =
      std::min({m, n, batches}) >= 0 && lda >= std::max<int64_t>(1, m) && incx != 0 && incy != 0;
  return with_handle("cublas<t>gemvStridedBatched", handle, valid, [&] {
    require_emulated(op == CUBLAS_OP_T && incx == 1 && incy == 1);
    if (m == 0 || n == 0 || batches == 0) return;
    if (batches > 1 && stride_y < n) fault("the outputs of a batched GEMV overlap");
    if (batches > 65535) fault("a batch count exceeds a grid's third dimension");
    require_device(a, stride_a * (batches - 1) + lda * (n - 1) + m);
    require_device(x, stride_x * (batches - 1) + m);
    require_device(y, stride_y * (batches - 1) + n);
    submit<T>(handle, batches * (m * n + m + n),
              [=, scale = Scalar(handle, alpha), keep = Scalar(handle, beta)] {
                for (int64_t batch = 0; batch < batches; ++batch) {
                  const auto sums = sums_of_products(a + batch * stride_a, lda, n, x + batch * stride_x, m);
                  T* out = y + batch * stride_y;
                  for (int64_t j = 0; j < n; ++j) out[j] = scaled(keep.get(), out[j]) + scale.get() * sums[j];
                }
              });
  });
}

template <class T>
cublasStatus_t dot(cublasHandle_t handle, int64_t n, const T* x, int64_t incx, const T* y, int64_t incy,
                   T* result) {
  return with_handle("cublas<t>dot", handle, true, [&] {
    require_emulated(incx == 1 && incy == 1);
    require_device(x, n);
    require_device(y, n);
    const bool blocks = handle->pointer_mode == CUBLAS_POINTER_MODE_HOST;
    if (!blocks) require_device(result, 1);
    submit<T>(handle, 2 * n, [=] { *result = sum_of_products(x, y, n); });
    if (blocks) cudaStreamSynchronize(handle->stream);
  });
}

// y = α·x + y, or y = α·y if x is null.
template <class T>
cublasStatus_t update(cublasHandle_t handle, int64_t n, const T* alpha, const T* x, int64_t incx, T* y,
                      int64_t incy) {
  return with_handle(x != nullptr ? "cublas<t>axpy" : "cublas<t>scal", handle, true, [&] {
    require_emulated(incx == 1 && incy == 1);
    if (x != nullptr) require_device(x, n);
    require_device(y, n);
    submit<T>(handle, (x != nullptr ? 3 : 2) * n, [=, scale = Scalar(handle, alpha)] {
      for (int64_t i = 0; i < n; ++i) y[i] = x != nullptr ? scale.get() * x[i] + y[i] : scale.get() * y[i];
    });
  });
}

}  // namespace

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  const Call call("cublasCreate");
  if (call.fails()) return CUBLAS_STATUS_ALLOC_FAILED;
  *handle = new cublasContext{current_device()};
  ++state().counts.live_resources;
  ++state().counts.allocations;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
  const Call call("cublasDestroy");
  drain_everything();
  delete handle;
  --state().counts.live_resources;
  return call.fails() ? CUBLAS_STATUS_NOT_INITIALIZED : CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
  return with_handle("cublasSetStream", handle, true, [&] { handle->stream = stream; });
}

cublasStatus_t cublasSetWorkspace(cublasHandle_t handle, void* workspace, size_t bytes) {
  return with_handle("cublasSetWorkspace", handle, reinterpret_cast<std::uintptr_t>(workspace) % 256 == 0,
                     [&] { state().memory.require(workspace, bytes, "cublasSetWorkspace"); });
}

cublasStatus_t cublasSetPointerMode(cublasHandle_t handle, cublasPointerMode_t mode) {
  return with_handle("cublasSetPointerMode", handle, true, [&] { handle->pointer_mode = mode; });
}

cublasStatus_t cublasSetMathMode(cublasHandle_t handle, cublasMath_t mode) {
  return with_handle("cublasSetMathMode", handle, true, [&] {
    require_emulated((mode & ~CUBLAS_MATH_DISALLOW_REDUCED_PRECISION_REDUCTION) == CUBLAS_DEFAULT_MATH);
  });
}

const char* cublasGetStatusString(cublasStatus_t status) {
  return status == CUBLAS_STATUS_INVALID_VALUE ? "an unsupported value was passed" : "the operation failed";
}

// NOLINTBEGIN(bugprone-macro-parentheses): T is a type
#define EMULATE_BLAS(Letter, T)                                                                             \
  cublasStatus_t cublas##Letter##gemv_v2_64(cublasHandle_t handle, cublasOperation_t op, int64_t m,         \
                                            int64_t n, const T* alpha, const T* a, int64_t lda, const T* x, \
                                            int64_t incx, const T* beta, T* y, int64_t incy) {              \
    return gemv(handle, op, m, n, alpha, a, lda, x, incx, beta, y, incy);                                   \
  }                                                                                                         \
  cublasStatus_t cublas##Letter##gemvStridedBatched_64(                                                     \
      cublasHandle_t handle, cublasOperation_t op, int64_t m, int64_t n, const T* alpha, const T* a,        \
      int64_t lda, long long stride_a, const T* x, int64_t incx, long long stride_x, const T* beta, T* y,   \
      int64_t incy, long long stride_y, int64_t batches) {                                                  \
    return gemv_batches(handle, op, m, n, alpha, a, lda, stride_a, x, incx, stride_x, beta, y, incy,        \
                        stride_y, batches);                                                                 \
  }                                                                                                         \
  cublasStatus_t cublas##Letter##dot_v2_64(cublasHandle_t handle, int64_t n, const T* x, int64_t incx,      \
                                           const T* y, int64_t incy, T* result) {                           \
    return dot(handle, n, x, incx, y, incy, result);                                                        \
  }                                                                                                         \
  cublasStatus_t cublas##Letter##axpy_v2_64(cublasHandle_t handle, int64_t n, const T* alpha, const T* x,   \
                                            int64_t incx, T* y, int64_t incy) {                             \
    return update(handle, n, alpha, x, incx, y, incy);                                                      \
  }                                                                                                         \
  cublasStatus_t cublas##Letter##scal_v2_64(cublasHandle_t handle, int64_t n, const T* alpha, T* x,         \
                                            int64_t incx) {                                                 \
    return update<T>(handle, n, alpha, nullptr, 1, x, incx);                                                \
  }
// NOLINTEND(bugprone-macro-parentheses)

EMULATE_BLAS(S, float)
EMULATE_BLAS(D, double)
