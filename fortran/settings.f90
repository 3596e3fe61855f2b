!> The options. They are plain data: copy them freely.
module steadyqn_settings
  use, intrinsic :: iso_c_binding, only: c_null_ptr, c_ptr
  use, intrinsic :: iso_fortran_env, only: int64, real64
  use steadyqn_c_functions, only: steadyqn_options_set_number, steadyqn_options_set_stream, &
      steadyqn_options_set_text
  use steadyqn_c_types, only: steadyqn_neighbour
  use steadyqn_constraints, only: constraint_options
  use steadyqn_copies, only: steadyqn_values
  use steadyqn_failures, only: failure, terminated
  use steadyqn_requests, only: steadyqn_callback, steadyqn_preconditioner
  implicit none (type, external)
  private
  public :: steadyqn_options, steadyqn_communicator, pass_scalars

  !> Joins the ranks that each hold a slice of x, as steadyqn::Communicator does. steadyqn_mpi has one.
  !> Each solver takes a copy, and releases it. The functions return 0 on success.
  type, abstract :: steadyqn_communicator
    integer :: rank = 0, size = 1
  contains
    procedure(gathering), deferred :: all_gather
    procedure(exchanging), deferred :: exchange
    procedure(releasing), deferred :: release
  end type steadyqn_communicator

  abstract interface
    integer function gathering(self, mine, gathered)
      import :: real64, steadyqn_communicator
      class(steadyqn_communicator), intent(inout) :: self
      real(real64), intent(in), contiguous :: mine(:)
      real(real64), intent(out), contiguous :: gathered(:, :)
    end function gathering

    integer function exchanging(self, sent, received, neighbours)
      import :: real64, steadyqn_communicator, steadyqn_neighbour
      class(steadyqn_communicator), intent(inout) :: self
      real(real64), intent(in), contiguous, asynchronous :: sent(:)
      real(real64), intent(out), contiguous, asynchronous :: received(:)
      type(steadyqn_neighbour), intent(in) :: neighbours(:)
    end function exchanging

    subroutine releasing(self)
      import :: steadyqn_communicator
      class(steadyqn_communicator), intent(inout) :: self
    end subroutine releasing
  end interface

  !> Assign what you need, as in `options%memory = 20`. A component that is not allocated has the library's
  !> default. The names are those of steadyqn::Options.
  type, extends(constraint_options) :: steadyqn_options
    character(:), allocatable :: method, scaling, constraint_method, label, backend, engine
    character(:), allocatable :: history_precision, evaluation_precisions
    integer, allocatable :: memory, max_trials, threads, device
    integer(int64), allocatable :: max_iterations, max_evaluations, patience
    real(real64), allocatable :: gradient_tolerance, relative_gradient_tolerance, f_tolerance, max_seconds
    real(real64), allocatable :: relative_noise, absolute_noise, first_step, max_step
    logical, allocatable :: check_projection
    type(steadyqn_values) :: lower, upper, l1, diagonal_preconditioner
    procedure(steadyqn_preconditioner), pointer, nopass :: preconditioner => null()
    procedure(steadyqn_callback), pointer, nopass :: callback => null()
    class(*), pointer :: context => null()  !< For your procedures, unless the call has one.
    type(c_ptr) :: stream = c_null_ptr
    class(steadyqn_communicator), allocatable :: communicator
  end type steadyqn_options

contains

  subroutine pass_scalars(o, to, problem)
    type(steadyqn_options), intent(in) :: o
    type(c_ptr), intent(in) :: to
    type(failure), intent(inout) :: problem

    if (allocated(o%method)) call set_text("method", o%method)
    if (allocated(o%scaling)) call set_text("scaling", o%scaling)
    if (allocated(o%constraint_method)) call set_text("constraint_method", o%constraint_method)
    if (allocated(o%label)) call set_text("label", o%label)
    if (allocated(o%backend)) call set_text("backend", o%backend)
    if (allocated(o%engine)) call set_text("engine", o%engine)
    if (allocated(o%history_precision)) call set_text("history_precision", o%history_precision)
    if (allocated(o%evaluation_precisions)) call set_text("evaluation_precisions", o%evaluation_precisions)
    if (allocated(o%memory)) call set("memory", real(o%memory, real64))
    if (allocated(o%max_trials)) call set("max_trials", real(o%max_trials, real64))
    if (allocated(o%threads)) call set("threads", real(o%threads, real64))
    if (allocated(o%device)) call set("device", real(o%device, real64))
    if (allocated(o%max_iterations)) call set("max_iterations", real(o%max_iterations, real64))
    if (allocated(o%max_evaluations)) call set("max_evaluations", real(o%max_evaluations, real64))
    if (allocated(o%patience)) call set("patience", real(o%patience, real64))
    if (allocated(o%gradient_tolerance)) call set("gradient_tolerance", o%gradient_tolerance)
    if (allocated(o%relative_gradient_tolerance)) then
      call set("relative_gradient_tolerance", o%relative_gradient_tolerance)
    end if
    if (allocated(o%f_tolerance)) call set("f_tolerance", o%f_tolerance)
    if (allocated(o%max_seconds)) call set("max_seconds", o%max_seconds)
    if (allocated(o%relative_noise)) call set("relative_noise", o%relative_noise)
    if (allocated(o%absolute_noise)) call set("absolute_noise", o%absolute_noise)
    if (allocated(o%first_step)) call set("first_step", o%first_step)
    if (allocated(o%max_step)) call set("max_step", o%max_step)
    if (allocated(o%check_projection)) then
      call set("check_projection", merge(1.0_real64, 0.0_real64, o%check_projection))
    end if
    call problem%check(to, steadyqn_options_set_stream(to, o%stream))

  contains

    subroutine set(name, number)
      character(*), intent(in) :: name
      real(real64), intent(in) :: number

      call problem%check(to, steadyqn_options_set_number(to, terminated(name), number))
    end subroutine set

    subroutine set_text(name, text)
      character(*), intent(in) :: name, text

      call problem%check(to, steadyqn_options_set_text(to, terminated(name), terminated(text)))
    end subroutine set_text
  end subroutine pass_scalars
end module steadyqn_settings
