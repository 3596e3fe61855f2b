!> Reverse communication, for a caller that owns the loop:
!>
!>     call solver%start(x, options)
!>     do while (solver%ask(e))
!>       call e%get(u, g)
!>       call solver%tell(energy(u, g))
!>     end do
!>     call solver%finish(outcome)
module steadyqn_loops
  use, intrinsic :: iso_c_binding, only: c_associated, c_funloc, c_int, c_null_ptr, c_ptr, c_size_t
  use, intrinsic :: iso_fortran_env, only: int8, int64, real32, real64
  use steadyqn_arrays, only: lasting_view_of, steadyqn_array
  use steadyqn_c_functions, only: steadyqn_solver_ask, steadyqn_solver_create, steadyqn_solver_finish, &
      steadyqn_solver_load, steadyqn_solver_load_from_memory, steadyqn_solver_request_stop, steadyqn_solver_run, &
      steadyqn_solver_start, steadyqn_solver_tell, steadyqn_solver_tell_failure, steadyqn_solver_tell_value
  use steadyqn_c_types, only: steadyqn_out_of_order
  use steadyqn_failures, only: failure, report, terminated
  use steadyqn_links, only: c_link, call_objective, is_original, pass_options, release, tell_ranks
  use steadyqn_requests, only: evaluation_from, steadyqn_evaluation, steadyqn_objective, steadyqn_progress
  use steadyqn_results, only: copy_result, steadyqn_result
  use steadyqn_settings, only: steadyqn_options
  implicit none (type, external)
  private
  public :: solver_loop, handle_of, require_like_x, size_of, start_solve, run_solve, finish_solve

  !> It frees itself. Move one with move_alloc: a copy by assignment is a solver that has not been started.
  type :: solver_loop
    type(c_link), allocatable, private :: link
  contains
    !> (x, options, warm, file, bytes). x is a target, and receives the result. `warm` keeps the options and
    !> the curvature of the solve before. `file` or `bytes` is a checkpoint to go on from.
    generic :: start => start_fp64, start_fp32, start_device
    procedure :: ask
    generic :: tell => tell_fp64, tell_fp32
    procedure :: tell_value, tell_failure, iterated, run, request_stop, finish, free
    procedure, private :: start_fp64, start_fp32, start_device, tell_fp64, tell_fp32
    final :: finalize
  end type solver_loop

contains

  !> Null, with that as the problem, unless the solver has been started.
  type(c_ptr) function handle_of(self, problem) result(handle)
    class(solver_loop), intent(in), target :: self
    type(failure), intent(inout) :: problem

    handle = c_null_ptr
    if (allocated(self%link)) then
      if (is_original(self%link)) handle = self%link%solver
    end if
    if (.not. c_associated(handle)) call problem%refuse("the solver has not been started", steadyqn_out_of_order)
  end function handle_of

  !> For a call that all ranks make.
  subroutine require_like_x(self, array, name, problem)
    class(solver_loop), intent(in), target :: self
    type(steadyqn_array), intent(in) :: array
    character(*), intent(in) :: name
    type(failure), intent(inout) :: problem

    if (.not. problem%is_absent()) return
    call array%require_like(self%link%x, name, problem)
    call tell_ranks(self%link, problem)
  end subroutine require_like_x

  !> Of x, in a solver that has been started.
  integer(int64) function size_of(self)
    class(solver_loop), intent(in) :: self

    size_of = self%link%x%size
  end function size_of

  subroutine start_solve(self, x, options, problem, file, bytes)
    class(solver_loop), intent(inout), target :: self
    type(steadyqn_array), intent(in) :: x
    type(steadyqn_options), intent(in), optional :: options
    type(failure), intent(inout) :: problem
    character(*), intent(in), optional :: file
    integer(int8), intent(in), optional :: bytes(:)

    call self%free()
    allocate (self%link)
    call problem%require(.not. (present(file) .and. present(bytes)), "give file or bytes, and not both")
    call pass_options(self%link, x, options, problem)
    if (.not. problem%is_absent()) return
    associate (from => self%link%options, solver => self%link%solver)
      if (present(file)) then
        call problem%check(from, steadyqn_solver_load(from, terminated(file), x%address, x%size, x%precision, solver))
      else if (present(bytes)) then
        call problem%check(from, steadyqn_solver_load_from_memory(from, bytes, size(bytes, kind=c_size_t), &
            x%address, x%size, x%precision, solver))
      else
        call problem%check(from, steadyqn_solver_create(from, x%size, x%precision, solver))
        if (problem%is_absent()) call problem%check(solver, steadyqn_solver_start(solver, x%address, 0))
      end if
    end associate
  end subroutine start_solve

  subroutine start_device(self, x, options, warm, file, bytes, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    type(steadyqn_array), intent(in) :: x
    type(steadyqn_options), intent(in), optional :: options
    logical, intent(in), optional :: warm
    character(*), intent(in), optional :: file
    integer(int8), intent(in), optional :: bytes(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver
    logical :: is_warm

    is_warm = .false.
    if (present(warm)) is_warm = warm
    if (is_warm) then
      solver = handle_of(self, problem)
      if (problem%is_absent()) then
        call problem%require(.not. (present(options) .or. present(file) .or. present(bytes)), &
            "a warm start keeps its options, and takes no checkpoint")
        call x%require_like(self%link%x, "x", problem)
        call tell_ranks(self%link, problem)
      end if
      if (problem%is_absent()) call problem%check(solver, steadyqn_solver_start(solver, x%address, 1))
      if (problem%is_absent()) self%link%x = x
    else
      call start_solve(self, x, options, problem, file, bytes)
    end if
    call report(problem, stat, errmsg)
  end subroutine start_device

  subroutine start_fp64(self, x, options, warm, file, bytes, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    real(real64), pointer, intent(in) :: x(..)
    type(steadyqn_options), intent(in), optional :: options
    logical, intent(in), optional :: warm
    character(*), intent(in), optional :: file
    integer(int8), intent(in), optional :: bytes(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call start_device(self, lasting_view_of(x), options, warm, file, bytes, stat, errmsg)
  end subroutine start_fp64

  subroutine start_fp32(self, x, options, warm, file, bytes, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    real(real32), pointer, intent(in) :: x(..)
    type(steadyqn_options), intent(in), optional :: options
    logical, intent(in), optional :: warm
    character(*), intent(in), optional :: file
    integer(int8), intent(in), optional :: bytes(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call start_device(self, lasting_view_of(x), options, warm, file, bytes, stat, errmsg)
  end subroutine start_fp32

  !> False when the solve has ended, or has failed.
  recursive logical function ask(self, e, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    type(steadyqn_evaluation), intent(out) :: e
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver, address

    solver = handle_of(self, problem)
    call problem%check(solver, steadyqn_solver_ask(solver, address))
    ask = problem%is_absent()
    if (ask) ask = c_associated(address)
    if (ask) e = evaluation_from(address, self%link%x, solver)
    call report(problem, stat, errmsg)
  end function ask

  recursive subroutine tell_fp64(self, f, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    real(real64), intent(in) :: f
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver

    solver = handle_of(self, problem)
    call problem%check(solver, steadyqn_solver_tell(solver, f))
    call report(problem, stat, errmsg)
  end subroutine tell_fp64

  recursive subroutine tell_fp32(self, f, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    real(real32), intent(in) :: f
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call tell_fp64(self, real(f, real64), stat, errmsg)
  end subroutine tell_fp32

  !> As tell, with f at e%value.
  recursive subroutine tell_value(self, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver

    solver = handle_of(self, problem)
    call problem%check(solver, steadyqn_solver_tell_value(solver))
    call report(problem, stat, errmsg)
  end subroutine tell_value

  subroutine tell_failure(self, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver

    solver = handle_of(self, problem)
    call problem%check(solver, steadyqn_solver_tell_failure(solver))
    call report(problem, stat, errmsg)
  end subroutine tell_failure

  !> True once after each tell that has ended an iteration.
  logical function iterated(self, progress)
    class(solver_loop), intent(inout), target :: self
    type(steadyqn_progress), intent(out), optional :: progress

    iterated = allocated(self%link)
    if (iterated) iterated = self%link%has_iterated
    if (.not. iterated) return
    self%link%has_iterated = .false.
    if (present(progress)) progress = self%link%progress
  end function iterated

  recursive subroutine run_solve(self, objective, context, problem)
    class(solver_loop), intent(inout), target :: self
    procedure(steadyqn_objective) :: objective
    class(*), intent(inout), optional, target :: context
    type(failure), intent(inout) :: problem
    class(*), pointer :: context_before
    type(c_ptr) :: solver

    solver = handle_of(self, problem)
    if (.not. problem%is_absent()) return
    context_before => self%link%context
    if (present(context)) self%link%context => context
    self%link%objective => objective
    call problem%check(solver, steadyqn_solver_run(solver, c_funloc(call_objective), self%link%home))
    self%link%context => context_before
  end subroutine run_solve

  !> Asks and tells until the solve ends.
  recursive subroutine run(self, objective, context, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    procedure(steadyqn_objective) :: objective
    class(*), intent(inout), optional, target :: context
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call run_solve(self, objective, context, problem)
    call report(problem, stat, errmsg)
  end subroutine run

  subroutine request_stop(self)
    class(solver_loop), intent(inout), target :: self
    type(failure) :: not_started

    call steadyqn_solver_request_stop(handle_of(self, not_started))
  end subroutine request_stop

  subroutine finish_solve(self, outcome, problem)
    class(solver_loop), intent(inout), target :: self
    type(steadyqn_result), intent(out) :: outcome
    type(failure), intent(inout) :: problem
    type(c_ptr) :: solver, address
    integer(c_int) :: status
    integer :: k

    solver = handle_of(self, problem)
    status = steadyqn_solver_finish(solver, address)
    call problem%check(solver, status)
    if (status /= 0) then
      outcome%reason = "error"
      outcome%message = problem%message
      return
    end if
    call copy_result(address, outcome)
    if (.not. allocated(self%link%constraints)) allocate (self%link%constraints(0))
    allocate (outcome%multipliers(size(self%link%constraints)))
    do k = 1, size(outcome%multipliers)
      associate (kept => self%link%constraints(k)%multipliers)
        if (allocated(kept%fp64)) outcome%multipliers(k)%values = kept%fp64
        if (allocated(kept%fp32)) outcome%multipliers(k)%values = kept%fp32
      end associate
    end do
  end subroutine finish_solve

  !> Ends the solve if it is running, and leaves its best point in x. Works after an error too.
  subroutine finish(self, outcome, stat, errmsg)
    class(solver_loop), intent(inout), target :: self
    type(steadyqn_result), intent(out) :: outcome
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call finish_solve(self, outcome, problem)
    call report(problem, stat, errmsg)
  end subroutine finish

  !> For a solver that lasts as long as the program, which Fortran does not finalize.
  subroutine free(self)
    class(solver_loop), intent(inout), target :: self

    if (.not. allocated(self%link)) return
    call release(self%link)
    deallocate (self%link)
  end subroutine free

  impure elemental subroutine finalize(self)
    type(solver_loop), intent(inout) :: self

    call self%free()
  end subroutine finalize
end module steadyqn_loops
