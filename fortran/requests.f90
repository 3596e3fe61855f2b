!> What the solver hands to the caller's procedures, and those procedures' interfaces.
module steadyqn_requests
  use, intrinsic :: iso_c_binding, only: c_associated, c_f_pointer, c_int64_t, c_null_ptr, c_ptr
  use, intrinsic :: iso_fortran_env, only: int64, real32, real64
  use steadyqn_arrays, only: array_at, point, steadyqn_array
  use steadyqn_c_functions, only: steadyqn_evaluation_constraint_values, steadyqn_evaluation_jacobian, &
      steadyqn_evaluation_request_stop, steadyqn_evaluation_weights
  use steadyqn_c_types, only: c_evaluation, c_preconditioning, c_progress, steadyqn_invalid_argument
  use steadyqn_failures, only: failure, report, text_of
  implicit none (type, external)
  private
  public :: steadyqn_evaluation, steadyqn_preconditioning, steadyqn_progress
  public :: steadyqn_objective, steadyqn_preconditioner, steadyqn_callback
  public :: evaluation_from, preconditioning_from, progress_from

  !> An array to read and one to overwrite, in the backend's memory and with the shape of x.
  type :: request
    integer :: precision = -1
    type(c_ptr) :: stream = c_null_ptr
    logical :: failed = .false.  !< Set it in your procedure to end the solve with steadyqn_objective_error.
    type(steadyqn_array), private :: input, output
  contains
    procedure, private :: get_fp64, get_fp32
    generic :: get => get_fp64, get_fp32
  end type request

  !> `call e%get(x, g)` points at the point and at the place for its gradient.
  type, extends(request) :: steadyqn_evaluation
    integer(int64) :: index = 0  !< How many evaluations came before.
    logical :: repeats_point = .false.  !< x is that of the evaluation before, and only w differs.
    type(c_ptr) :: x = c_null_ptr, gradient = c_null_ptr
    type(c_ptr) :: value = c_null_ptr  !< Where f may go instead, as a real64, for tell_value.
    type(c_ptr), private :: from_c = c_null_ptr, handle = c_null_ptr
    integer, private :: working = -1
  contains
    procedure, private :: get_constraint_fp64, get_constraint_fp32, get_weights_fp64, get_weights_fp32
    !> c, and J with an index more than x, for constraint k. They have the kind of the solver's x.
    generic :: get_constraint => get_constraint_fp64, get_constraint_fp32
    !> w for constraint k, once its c is written.
    generic :: get_weights => get_weights_fp64, get_weights_fp32
    procedure :: request_stop
  end type steadyqn_evaluation

  !> `call p%get(q, r)` points at q and at the place for r = M q.
  type, extends(request) :: steadyqn_preconditioning
    type(c_ptr) :: q = c_null_ptr, r = c_null_ptr
  end type steadyqn_preconditioning

  !> The state after an iteration. `call progress%get(x)` points at the iterate, until the next tell.
  type :: steadyqn_progress
    integer(int64) :: iteration = 0, evaluations = 0
    real(real64) :: f = 0, gradient_norm = 0, constraint_violation = 0, step = 0, alpha = 0, mu = 0, noise = 0
    integer :: precision = -1
    logical :: is_best = .false.  !< The solver keeps this iterate to fall back on.
    logical :: is_last = .false.  !< Set it in a callback to end the solve as "cancelled".
    type(steadyqn_array), private :: x
  contains
    procedure, private :: get_iterate_fp64, get_iterate_fp32
    generic :: get => get_iterate_fp64, get_iterate_fp32
  end type steadyqn_progress

  abstract interface
    subroutine steadyqn_objective(e, f, context)
      import :: real64, steadyqn_evaluation
      type(steadyqn_evaluation), intent(inout) :: e
      real(real64), intent(out) :: f
      class(*), intent(inout) :: context
    end subroutine steadyqn_objective

    subroutine steadyqn_preconditioner(p, context)
      import :: steadyqn_preconditioning
      type(steadyqn_preconditioning), intent(inout) :: p
      class(*), intent(inout) :: context
    end subroutine steadyqn_preconditioner

    subroutine steadyqn_callback(progress, context)
      import :: steadyqn_progress
      type(steadyqn_progress), intent(inout) :: progress
      class(*), intent(inout) :: context
    end subroutine steadyqn_callback
  end interface

  integer, parameter :: values_part = 1, jacobian_part = 2, weights_part = 3

contains

  !> `handle` is where C leaves the cause of a failure.
  type(steadyqn_evaluation) function evaluation_from(address, x, handle) result(e)
    type(c_ptr), intent(in) :: address, handle
    type(steadyqn_array), intent(in) :: x
    type(c_evaluation), pointer :: c

    call c_f_pointer(address, c)
    e%request = request(c%precision, c%stream, .false., x%moved_to(c%x, c%precision), &
        x%moved_to(c%gradient, c%precision))
    e%index = c%index
    e%repeats_point = c%repeats_point /= 0
    e%x = c%x
    e%gradient = c%gradient
    e%value = c%value
    e%from_c = address
    e%handle = handle
    e%working = x%precision
  end function evaluation_from

  type(steadyqn_preconditioning) function preconditioning_from(c, x) result(p)
    type(c_preconditioning), intent(in) :: c
    type(steadyqn_array), intent(in) :: x

    p%request = request(c%precision, c%stream, .false., x%moved_to(c%q, c%precision), x%moved_to(c%r, c%precision))
    p%q = c%q
    p%r = c%r
  end function preconditioning_from

  type(steadyqn_progress) function progress_from(c, x) result(progress)
    type(c_progress), intent(in) :: c
    type(steadyqn_array), intent(in) :: x

    progress = steadyqn_progress(c%iteration, c%evaluations, c%f, c%gradient_norm, c%constraint_violation, &
        c%step, c%alpha, c%mu, c%noise, c%precision, c%is_best /= 0, .false., x%moved_to(c%x, x%precision))
  end function progress_from

  subroutine request_stop(self)
    class(steadyqn_evaluation), intent(in) :: self

    call steadyqn_evaluation_request_stop(self%from_c)
  end subroutine request_stop

  subroutine find_part(e, k, part, array, problem)
    type(steadyqn_evaluation), intent(in) :: e
    integer, intent(in) :: k, part
    type(steadyqn_array), intent(out) :: array
    type(failure), intent(inout) :: problem
    type(c_evaluation), pointer :: c
    integer(c_int64_t), pointer :: rows(:)

    call problem%require(c_associated(e%from_c), "no evaluation has been asked for")
    if (.not. problem%is_absent()) return
    call c_f_pointer(e%from_c, c)
    if (k < 1 .or. k > c%constraint_count) then
      call problem%refuse("there is no constraint " // text_of(int(k, int64)) // ", since " // &
          text_of(c%constraint_count) // " were added")
      return
    end if
    call c_f_pointer(c%constraint_rows, rows, [c%constraint_count])
    select case (part)
    case (jacobian_part)
      array = array_at(steadyqn_evaluation_jacobian(e%from_c, k - 1_int64), &
          [e%input%extents(:e%input%rank), rows(k)], e%working)
    case (weights_part)
      array = array_at(steadyqn_evaluation_weights(e%from_c, k - 1_int64), [rows(k)], e%working)
    case default
      array = array_at(steadyqn_evaluation_constraint_values(e%from_c, k - 1_int64), [rows(k)], e%working)
    end select
    if (array%size > 0 .and. .not. c_associated(array%address)) then
      call problem%check(e%handle, steadyqn_invalid_argument)
    end if
  end subroutine find_part

  subroutine get_fp64(self, input, output, stat, errmsg)
    class(request), intent(in) :: self
    real(real64), pointer, intent(out) :: input(..), output(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call point(self%input, input, "the input", problem)
    call point(self%output, output, "the output", problem)
    call report(problem, stat, errmsg)
  end subroutine get_fp64

  subroutine get_constraint_fp64(self, k, c, jacobian, stat, errmsg)
    class(steadyqn_evaluation), intent(in) :: self
    integer, intent(in) :: k
    real(real64), pointer, intent(out) :: c(..)
    real(real64), pointer, intent(out), optional :: jacobian(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(steadyqn_array) :: array
    type(failure) :: problem

    call find_part(self, k, values_part, array, problem)
    call point(array, c, "c", problem)
    if (present(jacobian)) then
      call find_part(self, k, jacobian_part, array, problem)
      call point(array, jacobian, "the Jacobian", problem)
    end if
    call report(problem, stat, errmsg)
  end subroutine get_constraint_fp64

  subroutine get_weights_fp64(self, k, w, stat, errmsg)
    class(steadyqn_evaluation), intent(in) :: self
    integer, intent(in) :: k
    real(real64), pointer, intent(out) :: w(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(steadyqn_array) :: array
    type(failure) :: problem

    call find_part(self, k, weights_part, array, problem)
    call point(array, w, "w", problem)
    call report(problem, stat, errmsg)
  end subroutine get_weights_fp64

  subroutine get_iterate_fp64(self, x, stat, errmsg)
    class(steadyqn_progress), intent(in) :: self
    real(real64), pointer, intent(out) :: x(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call point(self%x, x, "x", problem)
    call report(problem, stat, errmsg)
  end subroutine get_iterate_fp64

  subroutine get_fp32(self, input, output, stat, errmsg)
    class(request), intent(in) :: self
    real(real32), pointer, intent(out) :: input(..), output(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call point(self%input, input, "the input", problem)
    call point(self%output, output, "the output", problem)
    call report(problem, stat, errmsg)
  end subroutine get_fp32

  subroutine get_constraint_fp32(self, k, c, jacobian, stat, errmsg)
    class(steadyqn_evaluation), intent(in) :: self
    integer, intent(in) :: k
    real(real32), pointer, intent(out) :: c(..)
    real(real32), pointer, intent(out), optional :: jacobian(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(steadyqn_array) :: array
    type(failure) :: problem

    call find_part(self, k, values_part, array, problem)
    call point(array, c, "c", problem)
    if (present(jacobian)) then
      call find_part(self, k, jacobian_part, array, problem)
      call point(array, jacobian, "the Jacobian", problem)
    end if
    call report(problem, stat, errmsg)
  end subroutine get_constraint_fp32

  subroutine get_weights_fp32(self, k, w, stat, errmsg)
    class(steadyqn_evaluation), intent(in) :: self
    integer, intent(in) :: k
    real(real32), pointer, intent(out) :: w(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(steadyqn_array) :: array
    type(failure) :: problem

    call find_part(self, k, weights_part, array, problem)
    call point(array, w, "w", problem)
    call report(problem, stat, errmsg)
  end subroutine get_weights_fp32

  subroutine get_iterate_fp32(self, x, stat, errmsg)
    class(steadyqn_progress), intent(in) :: self
    real(real32), pointer, intent(out) :: x(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call point(self%x, x, "x", problem)
    call report(problem, stat, errmsg)
  end subroutine get_iterate_fp32
end module steadyqn_requests
