/* The C interface. Handles are opaque and options are set by name, so it grows without breaking callers.
 *
 * A function that can fail returns a status, and steadyqn_last_error() on its first argument then gives
 * the cause. One thread at a time may use a handle, steadyqn_solver_request_stop() apart. */
#ifndef STEADYQN_STEADYQN_H
#define STEADYQN_STEADYQN_H

/* NOLINTBEGIN(modernize-*): this header is C */
#include <stddef.h>
#include <stdint.h>

#include "steadyqn/export.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Enumerations only ever gain values, so treat an unknown one as a failure. */
typedef enum steadyqn_status {
  STEADYQN_OK = 0,
  STEADYQN_INVALID_ARGUMENT = 1,
  STEADYQN_OUT_OF_ORDER = 2,
  STEADYQN_OUT_OF_MEMORY = 3,
  STEADYQN_UNAVAILABLE = 4,
  STEADYQN_DEVICE_ERROR = 5,
  STEADYQN_CHECKPOINT_ERROR = 6,
  STEADYQN_COMMUNICATION_ERROR = 7,
  STEADYQN_OBJECTIVE_ERROR = 8,
  STEADYQN_INTERNAL_ERROR = 9
} steadyqn_status;

typedef enum steadyqn_precision {
  STEADYQN_FP64 = 0,
  STEADYQN_FP32 = 1,
  STEADYQN_FP16 = 2,
  STEADYQN_BF16 = 3
} steadyqn_precision;

typedef struct steadyqn_options steadyqn_options;
typedef struct steadyqn_solver steadyqn_solver;

/* The library owns these structs, and may add fields at their ends. */
typedef struct steadyqn_evaluation {
  const void* x;
  void* gradient;
  double* value; /* in the backend's memory, for steadyqn_solver_tell_value() */
  int64_t size;
  int64_t index;
  steadyqn_precision precision;
  struct CUstream_st* stream;
} steadyqn_evaluation;

typedef struct steadyqn_progress {
  int64_t iteration;
  int64_t evaluations;
  double f;
  double gradient_norm;
  double step;
  double alpha;
  double mu;
  double noise;
  steadyqn_precision precision;
  const void* x;
} steadyqn_progress;

typedef struct steadyqn_result {
  int converged;
  const char* reason; /* "converged", "noise_floor", ... */
  const char* message;
  double f;
  double gradient_norm;
  steadyqn_precision precision;
  int64_t iterations;
  int64_t evaluations;
  int64_t evaluations_by_precision[4];
  double solver_seconds;
  double objective_seconds;
  size_t workspace_bytes;
  int64_t variables_on_bound;
  int constraint_detected;
} steadyqn_result;

typedef struct steadyqn_preconditioning {
  const void* q;
  void* r;
  int64_t size;
  steadyqn_precision precision; /* the working precision */
  struct CUstream_st* stream;
} steadyqn_preconditioning;

/* Writes the gradient and *f, and returns 0. Anything else ends the solve with STEADYQN_OBJECTIVE_ERROR. */
typedef int (*steadyqn_objective)(const steadyqn_evaluation* evaluation, double* f, void* user);
/* Writes r = M q, and returns 0. Anything else ends the solve with STEADYQN_OBJECTIVE_ERROR. */
typedef int (*steadyqn_preconditioner)(const steadyqn_preconditioning* request, void* user);
/* Returns 0 to go on. */
typedef int (*steadyqn_callback)(const steadyqn_progress* progress, void* user);
/* As MPI_Allgather of `count` doubles in host memory. Returns 0 on success. */
typedef int (*steadyqn_all_gather)(const double* mine, double* all, size_t count, void* user);

STEADYQN_API const char* steadyqn_version(void);
/* Of an options or solver handle. Valid until the next call with it. */
STEADYQN_API const char* steadyqn_last_error(const void* handle);

/* Null if out of memory. */
STEADYQN_API steadyqn_options* steadyqn_options_create(void);
STEADYQN_API void steadyqn_options_destroy(steadyqn_options* options);
/* The names are those of steadyqn::Options, such as "memory" or "constants.armijo". */
STEADYQN_API steadyqn_status steadyqn_options_set_number(steadyqn_options* options, const char* name,
                                                         double value);
/* "method", "label", "backend", "engine", "scaling", "history_precision", and "evaluation_precisions" as in
 * "fp16,fp32". */
STEADYQN_API steadyqn_status steadyqn_options_set_text(steadyqn_options* options, const char* name,
                                                       const char* value);
/* "lower", "upper", "l1" or "diagonal_preconditioner": n values in the working precision and the backend's
 * memory, which each start and load copies. Each can be set as one number too. */
STEADYQN_API steadyqn_status steadyqn_options_set_vector(steadyqn_options* options, const char* name,
                                                         const void* values, int64_t n,
                                                         steadyqn_precision precision);
/* Adds a steadyqn::Grid of `rank` axes. Bit a of `spatial` and of `periodic` stands for axis a, and a
 * `spatial` of 0 for all axes. An `offset` of -1 leaves it unset. */
STEADYQN_API steadyqn_status steadyqn_options_add_grid(steadyqn_options* options, const int64_t* shape,
                                                       int rank, uint32_t spatial, uint32_t periodic,
                                                       int64_t offset);
/* Sets steadyqn::Points, copying `count` rows of `dimensions` from host memory. A `components` of 0 leaves it
 * unset. */
STEADYQN_API steadyqn_status steadyqn_options_set_points(steadyqn_options* options, const double* coordinates,
                                                         int64_t count, int dimensions, int64_t components,
                                                         int64_t offset);
/* Removes the grids and the points. */
STEADYQN_API steadyqn_status steadyqn_options_clear_geometry(steadyqn_options* options);
STEADYQN_API steadyqn_status steadyqn_options_set_preconditioner(steadyqn_options* options,
                                                                 steadyqn_preconditioner preconditioner,
                                                                 void* user);
STEADYQN_API steadyqn_status steadyqn_options_set_stream(steadyqn_options* options,
                                                         struct CUstream_st* stream);
STEADYQN_API steadyqn_status steadyqn_options_set_workspace(steadyqn_options* options, void* memory,
                                                            size_t bytes);
STEADYQN_API steadyqn_status steadyqn_options_set_callback(steadyqn_options* options,
                                                           steadyqn_callback callback, void* user);
STEADYQN_API steadyqn_status steadyqn_options_set_communicator(steadyqn_options* options, int rank, int size,
                                                               steadyqn_all_gather all_gather, void* user);

STEADYQN_API steadyqn_status steadyqn_workspace_bytes(steadyqn_options* options, int64_t n,
                                                      steadyqn_precision working, size_t* bytes);

/* These two copy the options, and set *solver to null on failure. */
STEADYQN_API steadyqn_status steadyqn_solver_create(steadyqn_options* options, int64_t n,
                                                    steadyqn_precision working, steadyqn_solver** solver);
STEADYQN_API steadyqn_status steadyqn_solver_load(steadyqn_options* options, const char* path, void* x,
                                                  int64_t n, steadyqn_precision working,
                                                  steadyqn_solver** solver);
STEADYQN_API void steadyqn_solver_destroy(steadyqn_solver* solver);

/* The rest mirror steadyqn::Solver. What they point *evaluation and *result to lasts until the next call. */
STEADYQN_API steadyqn_status steadyqn_solver_start(steadyqn_solver* solver, void* x, int warm);
/* Sets *evaluation to null when the solve has ended. */
STEADYQN_API steadyqn_status steadyqn_solver_ask(steadyqn_solver* solver,
                                                 const steadyqn_evaluation** evaluation);
STEADYQN_API steadyqn_status steadyqn_solver_tell(steadyqn_solver* solver, double f);
STEADYQN_API steadyqn_status steadyqn_solver_tell_value(steadyqn_solver* solver);
STEADYQN_API steadyqn_status steadyqn_solver_tell_failure(steadyqn_solver* solver);
/* Asks and tells until the solve ends. */
STEADYQN_API steadyqn_status steadyqn_solver_run(steadyqn_solver* solver, steadyqn_objective objective,
                                                 void* user);
STEADYQN_API void steadyqn_solver_request_stop(steadyqn_solver* solver);
STEADYQN_API steadyqn_status steadyqn_solver_finish(steadyqn_solver* solver, const steadyqn_result** result);
STEADYQN_API steadyqn_status steadyqn_solver_copy_gradient(steadyqn_solver* solver, void* destination,
                                                           steadyqn_precision precision);
STEADYQN_API steadyqn_status steadyqn_solver_apply_inverse_hessian(steadyqn_solver* solver, const void* v,
                                                                   void* product);
STEADYQN_API steadyqn_status steadyqn_solver_save(steadyqn_solver* solver, const char* path);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif
