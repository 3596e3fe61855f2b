!> The solver: its loop, and what goes into it and out of it between solves.
module steadyqn_solvers
  use, intrinsic :: iso_c_binding, only: c_int, c_ptr, c_size_t
  use, intrinsic :: iso_fortran_env, only: int8, real32, real64
  use steadyqn_arrays, only: array_at, steadyqn_array, view_of
  use steadyqn_c_functions, only: steadyqn_solver_add_pair, steadyqn_solver_apply_inverse_hessian, &
      steadyqn_solver_checkpoint_bytes, steadyqn_solver_copy_gradient, steadyqn_solver_save, &
      steadyqn_solver_save_to_memory
  use steadyqn_failures, only: failure, report, terminated
  use steadyqn_loops, only: handle_of, require_like_x, size_of, solver_loop
  implicit none (type, external)
  private
  public :: steadyqn_solver

  type, extends(solver_loop) :: steadyqn_solver
  contains
    generic :: save => save_file, save_bytes
    generic :: copy_gradient => copy_gradient_fp64, copy_gradient_fp32, copy_gradient_device
    !> Replaces v by H v.
    generic :: apply_inverse_hessian => apply_fp64, apply_fp32, apply_device
    generic :: add_pair => add_pair_fp64, add_pair_fp32, add_pair_device
    procedure, private :: save_file, save_bytes, copy_gradient_fp64, copy_gradient_fp32, copy_gradient_device
    procedure, private :: apply_fp64, apply_fp32, apply_device, add_pair_fp64, add_pair_fp32, add_pair_device
  end type steadyqn_solver

contains

  subroutine save_file(self, file, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    character(*), intent(in) :: file
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver

    solver = handle_of(self, problem)
    call problem%check(solver, steadyqn_solver_save(solver, terminated(file)))
    call report(problem, stat, errmsg)
  end subroutine save_file

  subroutine save_bytes(self, bytes, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    integer(int8), allocatable, intent(out) :: bytes(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver
    integer(c_size_t) :: length

    solver = handle_of(self, problem)
    call problem%check(solver, steadyqn_solver_checkpoint_bytes(solver, length))
    if (.not. problem%is_absent()) length = 0
    allocate (bytes(length))
    call problem%check(solver, steadyqn_solver_save_to_memory(solver, bytes, length))
    call report(problem, stat, errmsg)
  end subroutine save_bytes

  subroutine copy_gradient_device(self, g, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    type(steadyqn_array), intent(in) :: g
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver

    solver = handle_of(self, problem)
    if (problem%is_absent()) call g%require_like(array_at(g%address, [size_of(self)], g%precision), "g", problem)
    if (problem%is_absent()) call problem%check(solver, steadyqn_solver_copy_gradient(solver, g%address, g%precision))
    call report(problem, stat, errmsg)
  end subroutine copy_gradient_device

  subroutine copy_gradient_fp64(self, g, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    real(real64), intent(inout), contiguous, target :: g(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call copy_gradient_device(self, view_of(g), stat, errmsg)
  end subroutine copy_gradient_fp64

  subroutine copy_gradient_fp32(self, g, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    real(real32), intent(inout), contiguous, target :: g(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call copy_gradient_device(self, view_of(g), stat, errmsg)
  end subroutine copy_gradient_fp32

  subroutine apply_device(self, v, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    type(steadyqn_array), intent(in) :: v
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver

    solver = handle_of(self, problem)
    call require_like_x(self, v, "v", problem)
    if (problem%is_absent()) then
      call problem%check(solver, steadyqn_solver_apply_inverse_hessian(solver, v%address, v%address))
    end if
    call report(problem, stat, errmsg)
  end subroutine apply_device

  subroutine apply_fp64(self, v, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    real(real64), intent(inout), contiguous, target :: v(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call apply_device(self, view_of(v), stat, errmsg)
  end subroutine apply_fp64

  subroutine apply_fp32(self, v, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    real(real32), intent(inout), contiguous, target :: v(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call apply_device(self, view_of(v), stat, errmsg)
  end subroutine apply_fp32

  !> After finish, for the next warm start.
  subroutine add_pair_device(self, s, y, kept, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    type(steadyqn_array), intent(in) :: s, y
    logical, intent(out), optional :: kept
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem
    type(c_ptr) :: solver
    integer(c_int) :: added

    solver = handle_of(self, problem)
    call require_like_x(self, s, "s", problem)
    call require_like_x(self, y, "y", problem)
    if (problem%is_absent()) call problem%check(solver, steadyqn_solver_add_pair(solver, s%address, y%address, added))
    if (.not. problem%is_absent()) added = 0
    if (present(kept)) kept = added /= 0
    call report(problem, stat, errmsg)
  end subroutine add_pair_device

  subroutine add_pair_fp64(self, s, y, kept, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    real(real64), intent(in), contiguous, target :: s(..), y(..)
    logical, intent(out), optional :: kept
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call add_pair_device(self, view_of(s), view_of(y), kept, stat, errmsg)
  end subroutine add_pair_fp64

  subroutine add_pair_fp32(self, s, y, kept, stat, errmsg)
    class(steadyqn_solver), intent(inout), target :: self
    real(real32), intent(in), contiguous, target :: s(..), y(..)
    logical, intent(out), optional :: kept
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call add_pair_device(self, view_of(s), view_of(y), kept, stat, errmsg)
  end subroutine add_pair_fp32
end module steadyqn_solvers
