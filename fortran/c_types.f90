!> The constants and structs of steadyqn.h.
module steadyqn_c_types
  use, intrinsic :: iso_c_binding, only: c_double, c_int, c_int64_t, c_null_ptr, c_ptr, c_size_t
  implicit none (type, external)
  public

  integer, parameter :: steadyqn_ok = 0, steadyqn_invalid_argument = 1, steadyqn_out_of_order = 2, &
      steadyqn_out_of_memory = 3, steadyqn_unavailable = 4, steadyqn_device_error = 5, &
      steadyqn_checkpoint_error = 6, steadyqn_communication_error = 7, steadyqn_objective_error = 8, &
      steadyqn_internal_error = 9
  integer, parameter :: steadyqn_fp64 = 0, steadyqn_fp32 = 1, steadyqn_fp16 = 2, steadyqn_bf16 = 3
  integer, parameter :: int64_indices = 8

  type, bind(c) :: c_limits
    type(c_ptr) :: low = c_null_ptr
    integer(c_int64_t) :: low_count = 0
    type(c_ptr) :: high = c_null_ptr
    integer(c_int64_t) :: high_count = 0
  end type c_limits

  !> What this rank exchanges with another, which is counted from 0.
  type, bind(c) :: steadyqn_neighbour
    integer(c_int) :: rank
    integer(c_size_t) :: sends, receives
  end type steadyqn_neighbour

  type, bind(c) :: c_evaluation
    type(c_ptr) :: x, gradient, value
    integer(c_int64_t) :: size, index
    integer(c_int) :: precision
    type(c_ptr) :: stream
    integer(c_int) :: repeats_point
    integer(c_int64_t) :: constraint_count
    type(c_ptr) :: constraint_rows
  end type c_evaluation

  type, bind(c) :: c_preconditioning
    type(c_ptr) :: q, r
    integer(c_int64_t) :: size
    integer(c_int) :: precision
    type(c_ptr) :: stream
  end type c_preconditioning

  type, bind(c) :: c_progress
    integer(c_int64_t) :: iteration, evaluations
    real(c_double) :: f, gradient_norm, step, alpha, mu, noise
    integer(c_int) :: precision
    type(c_ptr) :: x
    real(c_double) :: constraint_violation
    integer(c_int) :: is_best
  end type c_progress

  type, bind(c) :: c_result
    integer(c_int) :: converged
    type(c_ptr) :: reason, message
    real(c_double) :: f, gradient_norm
    integer(c_int) :: precision
    integer(c_int64_t) :: iterations, evaluations, evaluations_by_precision(4)
    real(c_double) :: solver_seconds, objective_seconds
    integer(c_size_t) :: workspace_bytes
    integer(c_int64_t) :: variables_on_bound
    integer(c_int) :: constraint_detected, tolerance_is_loose
    real(c_double) :: first_f, first_gradient_norm
    integer(c_int) :: first_precision
    real(c_double) :: constraint_violation
    integer(c_int64_t) :: worst_constraint, worst_row
    integer(c_int) :: worst_rank
  end type c_result

  type, bind(c) :: c_gradient_check
    integer(c_int) :: passed
    type(c_ptr) :: verdict, message
    real(c_double) :: relative_error, tolerance
    integer(c_int64_t) :: evaluations, constraint, row
  end type c_gradient_check
end module steadyqn_c_types
