/* Minimizes the sum of cosh(x_i - i) through the C interface. */
#include <math.h>
#include <stdio.h>
#include <steadyqn/steadyqn.h>

enum { size = 5 };

static int objective(const steadyqn_evaluation* evaluation, double* f, void* user) {
  const double* x = evaluation->x;
  double* g = evaluation->gradient;
  (void)user;
  *f = 0;
  for (int i = 0; i < size; ++i) {
    *f += cosh(x[i] - i);
    g[i] = sinh(x[i] - i);
  }
  return 0;
}

int main(void) {
  double x[size] = {0};
  steadyqn_options* options = steadyqn_options_create();
  steadyqn_solver* solver = NULL;
  const steadyqn_result* result = NULL;

  if (steadyqn_options_set_number(options, "gradient_tolerance", 1e-8) ||
      steadyqn_solver_create(options, size, STEADYQN_FP64, &solver)) {
    fprintf(stderr, "%s\n", steadyqn_last_error(options));
  } else if (steadyqn_solver_start(solver, x, 0) || steadyqn_solver_run(solver, objective, NULL) ||
             steadyqn_solver_finish(solver, &result)) {
    fprintf(stderr, "%s\n", steadyqn_last_error(solver));
  } else {
    printf("%s: f = %.6f, x[4] = %.6f\n", result->reason, result->f, x[4]);
  }
  const int failed = result == NULL || !result->converged;
  steadyqn_solver_destroy(solver);
  steadyqn_options_destroy(options);
  return failed;
}
