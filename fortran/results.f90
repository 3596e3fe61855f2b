!> What a solve and a gradient check return. Constraints and rows count from 1, and 0 is none.
module steadyqn_results
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_ptr
  use, intrinsic :: iso_fortran_env, only: int64, real64
  use steadyqn_c_types, only: c_gradient_check, c_result
  use steadyqn_failures, only: copy_text
  implicit none (type, external)
  private
  public :: steadyqn_result, steadyqn_multipliers, steadyqn_gradient_check, copy_result, copy_check

  type :: steadyqn_multipliers
    real(real64), allocatable :: values(:)  !< One for each row, unless they are in device memory.
  end type steadyqn_multipliers

  !> After an error before the solve began, `reason` is "error".
  type :: steadyqn_result
    logical :: converged = .false.
    character(:), allocatable :: reason, message
    real(real64) :: f = huge(0.0_real64), gradient_norm = huge(0.0_real64), constraint_violation = 0
    real(real64) :: first_f = 0, first_gradient_norm = 0, solver_seconds = 0, objective_seconds = 0
    integer :: precision = -1, first_precision = -1
    integer(int64) :: iterations = 0, evaluations = 0, evaluations_by_precision(0:3) = 0
    integer(int64) :: workspace_bytes = 0, variables_on_bound = 0, worst_constraint = 0, worst_row = 0
    integer :: worst_rank = -1
    logical :: constraint_detected = .false., tolerance_is_loose = .false.
    type(steadyqn_multipliers), allocatable :: multipliers(:)  !< For each constraint.
  end type steadyqn_result

  type :: steadyqn_gradient_check
    logical :: passed = .false.
    character(:), allocatable :: verdict, message
    real(real64) :: relative_error = 0, tolerance = 0
    integer(int64) :: evaluations = 0, constraint = 0, row = 0
  end type steadyqn_gradient_check

contains

  subroutine copy_result(address, outcome)
    type(c_ptr), intent(in) :: address
    type(steadyqn_result), intent(inout) :: outcome
    type(c_result), pointer :: c

    call c_f_pointer(address, c)
    call copy_text(c%reason, outcome%reason)
    call copy_text(c%message, outcome%message)
    outcome%converged = c%converged /= 0
    outcome%f = c%f
    outcome%gradient_norm = c%gradient_norm
    outcome%constraint_violation = c%constraint_violation
    outcome%first_f = c%first_f
    outcome%first_gradient_norm = c%first_gradient_norm
    outcome%solver_seconds = c%solver_seconds
    outcome%objective_seconds = c%objective_seconds
    outcome%precision = c%precision
    outcome%first_precision = c%first_precision
    outcome%iterations = c%iterations
    outcome%evaluations = c%evaluations
    outcome%evaluations_by_precision = c%evaluations_by_precision
    outcome%workspace_bytes = c%workspace_bytes
    outcome%variables_on_bound = c%variables_on_bound
    outcome%worst_constraint = c%worst_constraint + 1
    outcome%worst_row = c%worst_row + 1
    outcome%worst_rank = c%worst_rank
    outcome%constraint_detected = c%constraint_detected /= 0
    outcome%tolerance_is_loose = c%tolerance_is_loose /= 0
  end subroutine copy_result

  subroutine copy_check(address, check)
    type(c_ptr), intent(in) :: address
    type(steadyqn_gradient_check), intent(inout) :: check
    type(c_gradient_check), pointer :: c

    call c_f_pointer(address, c)
    call copy_text(c%verdict, check%verdict)
    call copy_text(c%message, check%message)
    check%passed = c%passed /= 0
    check%relative_error = c%relative_error
    check%tolerance = c%tolerance
    check%evaluations = c%evaluations
    check%constraint = c%constraint + 1
    check%row = c%row + 1
  end subroutine copy_check
end module steadyqn_results
