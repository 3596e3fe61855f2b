/* The solves of bits_test.f90, as a C program would state them. */
#include <steadyqn/steadyqn.h>
#include <string.h>

enum { size = 24, fields = 18 };

double chain(int64_t n, const double* x, double* g);

static int objective(const steadyqn_evaluation* e, double* f, void* user) {
  (void)user;
  *f = chain(e->size, e->x, e->gradient);
  return 0;
}

static void describe(steadyqn_options* options, const char* name) {
  static const int64_t shape[] = {4, 3, 2};
  static const int32_t starts[] = {0, 3, 5, 9}, nodes[] = {0, 1, 2, 2, 3, 3, 4, 5, 7};
  static const double entries[] = {1, 2, 3, 4, 5, 6, 7, 8, 9}, zero = 0, one = 1, minus_one = -1;
  static double places[size], rows[2][size];
  for (int i = 0; i < size; ++i) {
    places[i] = i * i;
    rows[0][i] = 1;
    rows[1][i] = i % 2;
  }
  if (strcmp(name, "options") == 0) {
    steadyqn_options_set_text(options, "method", "paper");
    steadyqn_options_set_text(options, "history_precision", "fp16");
    steadyqn_options_set_number(options, "memory", 3);
    steadyqn_options_set_number(options, "max_iterations", 9);
    steadyqn_options_set_number(options, "max_step", 0.25);
    steadyqn_options_set_number(options, "l1", 0.125);
    steadyqn_options_set_number(options, "upper", 0.5);
  } else if (strcmp(name, "grid") == 0) {
    steadyqn_options_add_grid(options, shape, 3, 0x3, 0x1, -1);
  } else if (strcmp(name, "points") == 0) {
    steadyqn_options_set_points(options, places, 10, 2, 2, 4);
  } else if (strcmp(name, "cells") == 0) {
    steadyqn_options_set_cells(options, nodes, 3, 3, STEADYQN_INT32, 0);
    steadyqn_options_place_cells(options, 2, -1, 0);
  } else if (strcmp(name, "compressed") == 0) {
    steadyqn_options_set_compressed_cells(options, starts, 3, nodes, STEADYQN_INT32, 0);
    steadyqn_options_place_cells(options, 2, 8, 1);
  } else if (strcmp(name, "matrix") == 0) {
    static const int32_t columns[] = {0, 1, 2, 0, 1, 0, 1, 2, 2};
    steadyqn_options_set_cell_matrix(options, starts, 3, columns, entries, STEADYQN_INT32, 0);
    steadyqn_options_place_cells(options, 2, -1, 0);
  } else if (strcmp(name, "constraints") == 0) {
    steadyqn_options_add_dense_constraint(options, 2, rows, size, STEADYQN_FP64,
                                          (steadyqn_limits){&one, 1, &one, 1});
    steadyqn_options_add_sparse_constraint(options, 3, starts, nodes, entries, STEADYQN_INT32, 0,
                                           (steadyqn_limits){&minus_one, 1, &zero, 1});
    steadyqn_options_set_number(options, "max_iterations", 5);
  }
}

/* Leaves the solution in x, and all of the result's numbers but its times in `numbers`. */
int solve_from_c(const char* name, const char* backend, double* x, double* numbers) {
  steadyqn_options* options = steadyqn_options_create();
  steadyqn_solver* solver = NULL;
  const steadyqn_result* r = NULL;
  steadyqn_options_set_text(options, "backend", backend);
  describe(options, name);
  const int failed = steadyqn_solver_create(options, size, STEADYQN_FP64, &solver) ||
                     steadyqn_solver_start(solver, x, 0) || steadyqn_solver_run(solver, objective, NULL) ||
                     steadyqn_solver_finish(solver, &r);
  if (!failed) {
    const double found[fields] = {r->f,
                                  r->gradient_norm,
                                  r->first_f,
                                  r->first_gradient_norm,
                                  r->constraint_violation,
                                  r->converged,
                                  r->constraint_detected,
                                  r->tolerance_is_loose,
                                  r->precision,
                                  r->first_precision,
                                  r->worst_rank,
                                  r->iterations,
                                  r->evaluations,
                                  r->evaluations_by_precision[0],
                                  r->workspace_bytes,
                                  r->variables_on_bound,
                                  r->worst_constraint,
                                  r->worst_row};
    memcpy(numbers, found, sizeof found);
  }
  steadyqn_solver_destroy(solver);
  steadyqn_options_destroy(options);
  return failed;
}
