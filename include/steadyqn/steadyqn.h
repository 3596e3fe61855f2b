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

typedef enum steadyqn_index_type { STEADYQN_INT32 = 4, STEADYQN_INT64 = 8 } steadyqn_index_type;

/* A constraint's limits, in host memory. A count is 0 for no limit, 1 for the same in all rows, or the rows'.
 */
typedef struct steadyqn_limits {
  const double* low;
  int64_t low_count;
  const double* high;
  int64_t high_count;
} steadyqn_limits;

/* What this rank exchanges with another, in doubles. One of the counts may be 0. */
typedef struct steadyqn_neighbour {
  int rank;
  size_t sends;
  size_t receives;
} steadyqn_neighbour;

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
  int repeats_point; /* x is that of the evaluation before, and only w differs */
  int64_t constraint_count;
  const int64_t* constraint_rows;
  struct steadyqn_evaluator* evaluator; /* the library's own */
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
  double constraint_violation;
  int is_best;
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
  int tolerance_is_loose;
  double first_f;
  double first_gradient_norm;
  steadyqn_precision first_precision;
  double constraint_violation;
  int64_t worst_constraint; /* this and the next two are -1 if all rows meet their tolerances */
  int64_t worst_row;
  int worst_rank;
} steadyqn_result;

typedef struct steadyqn_gradient_check {
  int passed;
  const char* verdict; /* "consistent", "inconsistent" or "inconclusive" */
  const char* message;
  double relative_error;
  double tolerance;
  int64_t evaluations;
  int64_t constraint; /* whose derivative did not pass, or -1 for f's */
  int64_t row;        /* of a Jacobian, or -1 */
} steadyqn_gradient_check;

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
/* Sends each neighbour its values and receives theirs, in host memory, one neighbour after another. All ranks
 * call it together, also those with no neighbour. Returns 0 on success. */
typedef int (*steadyqn_exchange)(const double* sent, double* received, const steadyqn_neighbour* neighbours,
                                 size_t count, void* user);

STEADYQN_API const char* steadyqn_version(void);
/* Of an options or solver handle. Valid until the next call with it. */
STEADYQN_API const char* steadyqn_last_error(const void* handle);

/* Null if out of memory. */
STEADYQN_API steadyqn_options* steadyqn_options_create(void);
STEADYQN_API void steadyqn_options_destroy(steadyqn_options* options);
/* The names are those of steadyqn::Options, such as "memory" or "constants.armijo". */
STEADYQN_API steadyqn_status steadyqn_options_set_number(steadyqn_options* options, const char* name,
                                                         double value);
/* "method", "label", "backend", "engine", "scaling", "constraint_method", "history_precision", and
 * "evaluation_precisions" as in "fp16,fp32". */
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
/* These three set steadyqn::Cells, copying from host memory. `base` is what the indices count from: 0 or 1.
 * Compressed rows have one more start than there are rows. A matrix without `entries` weighs its edges alike.
 */
STEADYQN_API steadyqn_status steadyqn_options_set_cells(steadyqn_options* options, const void* nodes,
                                                        int64_t count, int width, steadyqn_index_type type,
                                                        int base);
STEADYQN_API steadyqn_status steadyqn_options_set_compressed_cells(steadyqn_options* options,
                                                                   const void* starts, int64_t count,
                                                                   const void* nodes,
                                                                   steadyqn_index_type type, int base);
STEADYQN_API steadyqn_status steadyqn_options_set_cell_matrix(steadyqn_options* options, const void* starts,
                                                              int64_t rows, const void* columns,
                                                              const double* entries, steadyqn_index_type type,
                                                              int base);
/* After one of those, and without points: where the nodes' rows lie in x. A `components` of 0 and a
 * `node_count` of -1 leave them unset. */
STEADYQN_API steadyqn_status steadyqn_options_place_cells(steadyqn_options* options, int64_t components,
                                                          int64_t node_count, int64_t offset);
/* Removes the grids, the points and the cells. */
STEADYQN_API steadyqn_status steadyqn_options_clear_geometry(steadyqn_options* options);

/* These four add a steadyqn::Constraint, low <= c(x) <= high. Constraints are numbered from 0 as they are
 * added. A few linear rows: `rows` times n values, row after row, in the working precision and the backend's
 * memory, which each start and load copies. */
STEADYQN_API steadyqn_status steadyqn_options_add_dense_constraint(steadyqn_options* options, int64_t rows,
                                                                   const void* matrix, int64_t n,
                                                                   steadyqn_precision precision,
                                                                   steadyqn_limits limits);
/* Many linear rows: compressed rows in host memory, which this call copies. */
STEADYQN_API steadyqn_status steadyqn_options_add_sparse_constraint(steadyqn_options* options, int64_t rows,
                                                                    const void* starts, const void* columns,
                                                                    const double* values,
                                                                    steadyqn_index_type type, int base,
                                                                    steadyqn_limits limits);
/* A few rows, whose c and J the objective writes. */
STEADYQN_API steadyqn_status steadyqn_options_add_jacobian_constraint(steadyqn_options* options, int64_t rows,
                                                                      steadyqn_limits limits);
/* Many rows. The objective writes c, and then adds the product of J's transpose with w to the gradient. */
STEADYQN_API steadyqn_status steadyqn_options_add_product_constraint(steadyqn_options* options, int64_t rows,
                                                                     steadyqn_limits limits);
STEADYQN_API steadyqn_status steadyqn_options_set_constraint_tolerance(steadyqn_options* options, int64_t k,
                                                                       double tolerance);
/* For a product, if its rows differ much in size: their norms up to a common factor, in host memory. */
STEADYQN_API steadyqn_status steadyqn_options_set_row_norms(steadyqn_options* options, int64_t k,
                                                            const double* norms, int64_t rows);
/* Where constraint k's multipliers go when a solve ends: in the working precision and the backend's memory.
 */
STEADYQN_API steadyqn_status steadyqn_options_set_multipliers(steadyqn_options* options, int64_t k,
                                                              void* multipliers, int64_t rows,
                                                              steadyqn_precision precision);
STEADYQN_API steadyqn_status steadyqn_options_clear_constraints(steadyqn_options* options);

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
/* Optional, after the communicator. Without it a rank's traffic on a grid or a mesh grows with the number of
 * ranks. */
STEADYQN_API steadyqn_status steadyqn_options_set_exchange(steadyqn_options* options,
                                                           steadyqn_exchange exchange, void* user);

/* Constraint k's c, J (row after row) and w, in the working precision and the backend's memory. Ask for w
 * once c is written, or queued on the stream. If the constraint has no such part they return null, and the
 * call that answers the evaluation fails with the cause. */
STEADYQN_API void* steadyqn_evaluation_constraint_values(const steadyqn_evaluation* evaluation, int64_t k);
STEADYQN_API void* steadyqn_evaluation_jacobian(const steadyqn_evaluation* evaluation, int64_t k);
STEADYQN_API const void* steadyqn_evaluation_weights(const steadyqn_evaluation* evaluation, int64_t k);
/* Makes this evaluation the last. */
STEADYQN_API void steadyqn_evaluation_request_stop(const steadyqn_evaluation* evaluation);

/* Checks the gradient and the constraints' derivatives near x. *check lasts until the next call with
 * `options`. */
STEADYQN_API steadyqn_status steadyqn_check_gradient(steadyqn_options* options, steadyqn_objective objective,
                                                     void* user, const void* x, int64_t n,
                                                     steadyqn_precision working,
                                                     const steadyqn_gradient_check** check);

/* Fails now unless steadyqn_solver_save() could write `path`. With a communicator, all ranks call it. */
STEADYQN_API steadyqn_status steadyqn_check_checkpoint_path(steadyqn_options* options, const char* path);
/* All ranks call it, with what has failed there or with null. If any has failed, it fails on all, with that
 * rank and its text. A rank that has failed may also call it where the others create, load, start or save a
 * solver. */
STEADYQN_API steadyqn_status steadyqn_agree_on_failure(steadyqn_options* options, const char* failure);

STEADYQN_API steadyqn_status steadyqn_workspace_bytes(steadyqn_options* options, int64_t n,
                                                      steadyqn_precision working, size_t* bytes);

/* These three copy the options, and set *solver to null on failure. */
STEADYQN_API steadyqn_status steadyqn_solver_create(steadyqn_options* options, int64_t n,
                                                    steadyqn_precision working, steadyqn_solver** solver);
STEADYQN_API steadyqn_status steadyqn_solver_load(steadyqn_options* options, const char* path, void* x,
                                                  int64_t n, steadyqn_precision working,
                                                  steadyqn_solver** solver);
STEADYQN_API steadyqn_status steadyqn_solver_load_from_memory(steadyqn_options* options,
                                                              const void* checkpoint, size_t bytes, void* x,
                                                              int64_t n, steadyqn_precision working,
                                                              steadyqn_solver** solver);
STEADYQN_API void steadyqn_solver_destroy(steadyqn_solver* solver);

/* The rest mirror steadyqn::Solver. What they point *evaluation and *result to lasts until the next call. */
STEADYQN_API steadyqn_status steadyqn_solver_start(steadyqn_solver* solver, void* x, int warm);
/* For the next warm start. Unless `kept` is null, it is set to 0 if the pair was skipped for its curvature.
 */
STEADYQN_API steadyqn_status steadyqn_solver_add_pair(steadyqn_solver* solver, const void* s, const void* y,
                                                      int* kept);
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
STEADYQN_API steadyqn_status steadyqn_solver_checkpoint_bytes(steadyqn_solver* solver, size_t* bytes);
STEADYQN_API steadyqn_status steadyqn_solver_save_to_memory(steadyqn_solver* solver, void* buffer,
                                                            size_t bytes);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif
