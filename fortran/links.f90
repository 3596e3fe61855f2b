!> Owns the C handles and all that they point to, and takes C's calls to the caller's procedures.
module steadyqn_links
  use, intrinsic :: iso_c_binding, only: c_associated, c_double, c_f_pointer, c_funloc, c_int, c_loc, &
      c_null_ptr, c_ptr, c_size_t
  use steadyqn_arrays, only: steadyqn_array
  use steadyqn_c_functions, only: steadyqn_agree_on_failure, steadyqn_options_create, steadyqn_options_destroy, &
      steadyqn_options_set_callback, steadyqn_options_set_communicator, steadyqn_options_set_exchange, &
      steadyqn_options_set_number, steadyqn_options_set_preconditioner, steadyqn_options_set_text, &
      steadyqn_options_set_vector, steadyqn_solver_destroy
  use steadyqn_c_types, only: c_preconditioning, c_progress, steadyqn_neighbour, steadyqn_out_of_memory
  use steadyqn_constraints, only: constraint_arrays, pass_constraints
  use steadyqn_copies, only: address_of, steadyqn_values
  use steadyqn_failures, only: failure, terminated
  use steadyqn_geometry, only: pass_geometry
  use steadyqn_requests, only: evaluation_from, preconditioning_from, progress_from, steadyqn_callback, &
      steadyqn_evaluation, steadyqn_objective, steadyqn_preconditioner, steadyqn_preconditioning, &
      steadyqn_progress
  use steadyqn_settings, only: pass_scalars, steadyqn_communicator, steadyqn_options
  implicit none (type, external)
  private
  public :: c_link, join_ranks, pass_options, tell_ranks, is_original, release, call_objective

  !> It stays where it was allocated. Assignment makes a copy, whose `home` shows that it owns nothing.
  type :: c_link
    type(c_ptr) :: home = c_null_ptr, options = c_null_ptr, solver = c_null_ptr
    type(steadyqn_array) :: x
    type(steadyqn_values) :: lower, upper, l1, diagonal_preconditioner
    type(constraint_arrays), allocatable :: constraints(:)
    class(steadyqn_communicator), allocatable :: communicator
    procedure(steadyqn_objective), pointer, nopass :: objective => null()
    procedure(steadyqn_preconditioner), pointer, nopass :: preconditioner => null()
    procedure(steadyqn_callback), pointer, nopass :: callback => null()
    class(*), pointer :: context => null()
    logical :: no_context = .true.  ! what the procedures get where the caller has given none
    type(steadyqn_progress) :: progress
    logical :: has_iterated = .false.
  end type c_link

contains

  logical function is_original(link)
    type(c_link), intent(in), target :: link

    is_original = c_associated(link%home, c_loc(link))
  end function is_original

  !> Its owner calls this, since gfortran 12 does not finalize an allocatable component.
  subroutine release(link)
    type(c_link), intent(inout), target :: link

    if (.not. is_original(link)) return
    call steadyqn_solver_destroy(link%solver)
    call steadyqn_options_destroy(link%options)
    if (allocated(link%communicator)) call link%communicator%release()
    link%home = c_null_ptr
  end subroutine release

  !> Makes C's options, with only the communicator in them.
  subroutine join_ranks(link, options, problem)
    type(c_link), intent(inout), target :: link
    type(steadyqn_options), intent(in), optional :: options
    type(failure), intent(inout) :: problem

    link%home = c_loc(link)
    link%context => link%no_context
    link%options = steadyqn_options_create()
    if (.not. c_associated(link%options)) call problem%refuse("the host is out of memory", steadyqn_out_of_memory)
    if (.not. present(options)) return
    if (.not. allocated(options%communicator)) return
    allocate (link%communicator, source=options%communicator)
    associate (to => link%options, ranks => link%communicator)
      call problem%check(to, &
          steadyqn_options_set_communicator(to, ranks%rank, ranks%size, c_funloc(call_all_gather), link%home))
      call problem%check(to, steadyqn_options_set_exchange(to, c_funloc(call_exchange), link%home))
    end associate
  end subroutine join_ranks

  !> A rank that has refused its arguments must not leave the others waiting in the call that it skips.
  subroutine tell_ranks(link, problem)
    type(c_link), intent(in) :: link
    type(failure), intent(inout) :: problem

    if (problem%is_absent() .or. .not. allocated(link%communicator)) return
    call problem%check(link%options, steadyqn_agree_on_failure(link%options, terminated(problem%message)))
  end subroutine tell_ranks

  subroutine pass_options(link, x, options, problem)
    type(c_link), intent(inout), target :: link
    type(steadyqn_array), intent(in) :: x
    type(steadyqn_options), intent(in), optional, target :: options
    type(failure), intent(inout) :: problem
    type(c_ptr) :: to
    logical :: on_host

    call join_ranks(link, options, problem)
    to = link%options
    link%x = x
    call x%require_usable("x", problem)
    call problem%check(to, steadyqn_options_set_callback(to, c_funloc(call_callback), link%home))
    if (x%on_device) call problem%check(to, steadyqn_options_set_text(to, terminated("backend"), terminated("cuda")))
    if (present(options) .and. problem%is_absent()) then
      on_host = .not. x%on_device
      if (allocated(options%backend)) on_host = verify(options%backend, "cpuCPU ") == 0
      call pass_scalars(options, to, problem)
      call pass_geometry(options%geometry_options, x, to, problem)
      call pass_constraints(options%constraint_options, x, on_host, link%constraints, to, problem)
      call pass_values("lower", options%lower, link%lower)
      call pass_values("upper", options%upper, link%upper)
      call pass_values("l1", options%l1, link%l1)
      call pass_values("diagonal_preconditioner", options%diagonal_preconditioner, link%diagonal_preconditioner)
      if (associated(options%context)) link%context => options%context
      link%callback => options%callback
      link%preconditioner => options%preconditioner
      if (associated(link%preconditioner)) then
        call problem%check(to, steadyqn_options_set_preconditioner(to, c_funloc(call_preconditioner), link%home))
      end if
    end if
    call tell_ranks(link, problem)

  contains

    subroutine pass_values(name, given, kept)
      character(*), intent(in) :: name
      type(steadyqn_values), intent(in) :: given
      type(steadyqn_values), intent(inout), target :: kept
      type(steadyqn_array) :: array

      if (allocated(given%number)) then
        call problem%check(to, steadyqn_options_set_number(to, terminated(name), given%number))
      else if (allocated(given%array)) then
        kept = given
        array = address_of(kept)
        call array%require_usable(name, problem)
        call problem%check(to, &
            steadyqn_options_set_vector(to, terminated(name), array%address, array%size, array%precision))
      end if
    end subroutine pass_values
  end subroutine pass_options

  ! An objective may run a solve of its own, so these are recursive.

  recursive integer(c_int) function call_objective(evaluation, f, user) result(status) bind(c, name="")
    type(c_ptr), value :: evaluation, user
    real(c_double), intent(out) :: f
    type(c_link), pointer :: link
    type(steadyqn_evaluation) :: e

    call c_f_pointer(user, link)
    e = evaluation_from(evaluation, link%x, merge(link%solver, link%options, c_associated(link%solver)))
    call link%objective(e, f, link%context)
    status = merge(1, 0, e%failed)
  end function call_objective

  recursive integer(c_int) function call_preconditioner(request, user) result(status) bind(c, name="")
    type(c_preconditioning), intent(in) :: request
    type(c_ptr), value :: user
    type(c_link), pointer :: link
    type(steadyqn_preconditioning) :: p

    call c_f_pointer(user, link)
    p = preconditioning_from(request, link%x)
    call link%preconditioner(p, link%context)
    status = merge(1, 0, p%failed)
  end function call_preconditioner

  recursive integer(c_int) function call_callback(progress, user) result(status) bind(c, name="")
    type(c_progress), intent(in) :: progress
    type(c_ptr), value :: user
    type(c_link), pointer :: link

    call c_f_pointer(user, link)
    link%progress = progress_from(progress, link%x)
    link%has_iterated = .true.
    if (associated(link%callback)) call link%callback(link%progress, link%context)
    status = merge(1, 0, link%progress%is_last)
  end function call_callback

  integer(c_int) function call_all_gather(mine, gathered, each, user) result(status) bind(c, name="")
    type(c_ptr), value :: gathered, user
    integer(c_size_t), value :: each
    real(c_double), intent(in) :: mine(each)
    real(c_double), pointer, contiguous :: columns(:, :)
    type(c_link), pointer :: link

    call c_f_pointer(user, link)
    call c_f_pointer(gathered, columns, [each, int(link%communicator%size, c_size_t)])
    status = link%communicator%all_gather(mine, columns)
  end function call_all_gather

  integer(c_int) function call_exchange(sent, received, neighbours, others, user) result(status) bind(c, name="")
    integer(c_size_t), value :: others
    type(steadyqn_neighbour), intent(in) :: neighbours(others)
    real(c_double), intent(in), asynchronous :: sent(*)
    real(c_double), intent(inout), asynchronous :: received(*)
    type(c_ptr), value :: user
    type(c_link), pointer :: link

    call c_f_pointer(user, link)
    status = link%communicator%exchange(sent(:sum(neighbours%sends)), received(:sum(neighbours%receives)), &
        neighbours)
  end function call_exchange
end module steadyqn_links
