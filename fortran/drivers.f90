!> The calls that need no solver of the caller's. An x that is not contiguous is copied in and out.
module steadyqn_drivers
  use, intrinsic :: iso_c_binding, only: c_funloc, c_ptr
  use, intrinsic :: iso_fortran_env, only: real32, real64
  use steadyqn_arrays, only: steadyqn_array, view_of
  use steadyqn_c_functions, only: steadyqn_agree_on_failure, steadyqn_check_checkpoint_path, steadyqn_check_gradient
  use steadyqn_failures, only: failure, report, terminated
  use steadyqn_links, only: c_link, call_objective, join_ranks, pass_options, release
  use steadyqn_loops, only: finish_solve, run_solve, solver_loop, start_solve
  use steadyqn_requests, only: steadyqn_objective
  use steadyqn_results, only: copy_check, steadyqn_gradient_check, steadyqn_result
  use steadyqn_settings, only: steadyqn_options
  implicit none (type, external)
  private
  public :: minimize, check_gradient, check_checkpoint_path, agree_on_failure

  !> Minimizes from x, and leaves the result there. After an error x holds the best point.
  interface minimize
    module procedure minimize_fp64, minimize_fp32, minimize_device
  end interface minimize

  !> Compares the gradient and the constraints' derivatives with differences near x.
  interface check_gradient
    module procedure check_fp64, check_fp32, check_device
  end interface check_gradient

contains

  recursive subroutine minimize_device(objective, x, outcome, options, context, stat, errmsg)
    procedure(steadyqn_objective) :: objective
    type(steadyqn_array), intent(in) :: x
    type(steadyqn_result), intent(out) :: outcome
    type(steadyqn_options), intent(in), optional :: options
    class(*), intent(inout), optional, target :: context
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(solver_loop), target :: solver
    type(failure) :: problem

    call start_solve(solver, x, options, problem)
    if (problem%is_absent()) then
      call run_solve(solver, objective, context, problem)
    else
      call solver%free()
    end if
    call finish_solve(solver, outcome, problem)
    call report(problem, stat, errmsg)
  end subroutine minimize_device

  recursive subroutine minimize_fp64(objective, x, outcome, options, context, stat, errmsg)
    procedure(steadyqn_objective) :: objective
    real(real64), intent(inout), contiguous, target :: x(..)
    type(steadyqn_result), intent(out) :: outcome
    type(steadyqn_options), intent(in), optional :: options
    class(*), intent(inout), optional, target :: context
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call minimize_device(objective, view_of(x), outcome, options, context, stat, errmsg)
  end subroutine minimize_fp64

  recursive subroutine minimize_fp32(objective, x, outcome, options, context, stat, errmsg)
    procedure(steadyqn_objective) :: objective
    real(real32), intent(inout), contiguous, target :: x(..)
    type(steadyqn_result), intent(out) :: outcome
    type(steadyqn_options), intent(in), optional :: options
    class(*), intent(inout), optional, target :: context
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call minimize_device(objective, view_of(x), outcome, options, context, stat, errmsg)
  end subroutine minimize_fp32

  recursive subroutine check_device(objective, x, check, options, context, stat, errmsg)
    procedure(steadyqn_objective) :: objective
    type(steadyqn_array), intent(in) :: x
    type(steadyqn_gradient_check), intent(out) :: check
    type(steadyqn_options), intent(in), optional :: options
    class(*), intent(inout), optional, target :: context
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(c_link), target :: link
    type(failure) :: problem
    type(c_ptr) :: address

    call pass_options(link, x, options, problem)
    link%objective => objective
    if (present(context)) link%context => context
    if (problem%is_absent()) call problem%check(link%options, steadyqn_check_gradient(link%options, &
        c_funloc(call_objective), link%home, x%address, x%size, x%precision, address))
    if (problem%is_absent()) then
      call copy_check(address, check)
    else
      check%verdict = "error"
      check%message = problem%message
    end if
    call release(link)
    call report(problem, stat, errmsg)
  end subroutine check_device

  recursive subroutine check_fp64(objective, x, check, options, context, stat, errmsg)
    procedure(steadyqn_objective) :: objective
    real(real64), intent(in), contiguous, target :: x(..)
    type(steadyqn_gradient_check), intent(out) :: check
    type(steadyqn_options), intent(in), optional :: options
    class(*), intent(inout), optional, target :: context
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call check_device(objective, view_of(x), check, options, context, stat, errmsg)
  end subroutine check_fp64

  recursive subroutine check_fp32(objective, x, check, options, context, stat, errmsg)
    procedure(steadyqn_objective) :: objective
    real(real32), intent(in), contiguous, target :: x(..)
    type(steadyqn_gradient_check), intent(out) :: check
    type(steadyqn_options), intent(in), optional :: options
    class(*), intent(inout), optional, target :: context
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call check_device(objective, view_of(x), check, options, context, stat, errmsg)
  end subroutine check_fp32

  !> Fails now unless a solver could save to that file. With a communicator, all ranks call it.
  subroutine check_checkpoint_path(file, options, stat, errmsg)
    character(*), intent(in) :: file
    type(steadyqn_options), intent(in), optional :: options
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(c_link), target :: link
    type(failure) :: problem

    call join_ranks(link, options, problem)
    call problem%check(link%options, steadyqn_check_checkpoint_path(link%options, terminated(file)))
    call release(link)
    call report(problem, stat, errmsg)
  end subroutine check_checkpoint_path

  !> All ranks call it, with what has failed there or with blanks. If any has failed, it fails on all.
  subroutine agree_on_failure(cause, options, stat, errmsg)
    character(*), intent(in) :: cause
    type(steadyqn_options), intent(in) :: options
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(c_link), target :: link
    type(failure) :: problem

    call join_ranks(link, options, problem)
    if (cause == "") then
      call problem%check(link%options, steadyqn_agree_on_failure(link%options))
    else
      call problem%check(link%options, steadyqn_agree_on_failure(link%options, terminated(cause)))
    end if
    call release(link)
    call report(problem, stat, errmsg)
  end subroutine agree_on_failure
end module steadyqn_drivers
