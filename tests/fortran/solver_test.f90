!> The loop, the caller's procedures, checkpoints, errors and the solver's lifetime.
module solver_test
  use, intrinsic :: iso_c_binding, only: c_f_pointer
  use, intrinsic :: iso_fortran_env, only: int8, int64, real32, real64
  use steadyqn, only: check_checkpoint_path, minimize, steadyqn_checkpoint_error, steadyqn_communicator, &
      steadyqn_evaluation, steadyqn_invalid_argument, steadyqn_neighbour, steadyqn_objective_error, &
      steadyqn_options, steadyqn_out_of_order, steadyqn_preconditioning, steadyqn_progress, steadyqn_result, &
      steadyqn_solver
  use support, only: bowl, chain, chain_objective, defaults, errmsg, expect, expect_refusal, same_bits, stat
  implicit none (type, external)
  private
  public :: test_solver

  integer(int64), parameter :: n = 20

  !> Shows when a solver is freed.
  type, extends(steadyqn_communicator) :: one_rank
    integer, pointer :: releases => null()
  contains
    procedure :: all_gather, exchange, release
  end type one_rank

contains

  subroutine test_solver()
    call the_loop_and_its_checkpoints()
    call pairs_and_products()
    call the_callers_procedures()
    call errors()
    call lifetime()
  end subroutine test_solver

  subroutine the_loop_and_its_checkpoints()
    real(real64), target :: x(n), resumed(n)
    real(real64), pointer :: u(:), g(:), f, iterate(:)
    integer(int8), allocatable :: bytes(:)
    character(60) :: file
    type(steadyqn_solver) :: solver, other
    type(steadyqn_evaluation) :: e
    type(steadyqn_progress) :: progress
    type(steadyqn_result) :: outcome
    integer :: iterations, unit

    nullify (u, g, iterate)
    file = "fortran." // defaults%backend
    call check_checkpoint_path(file)
    x = 0
    iterations = 0
    call solver%start(x, defaults)
    do while (solver%ask(e))
      call e%get(u, g)
      call c_f_pointer(e%value, f)
      f = chain(n, u, g)
      if (mod(e%index, 2_int64) == 0) then
        call solver%tell(f)
      else
        call solver%tell_value()
      end if
      if (.not. solver%iterated(progress)) cycle
      iterations = iterations + 1
      if (progress%iteration /= 3) cycle
      call progress%get(iterate)
      call expect(same_bits([chain(n, iterate, resumed)], [progress%f]), "progress has the iterate and its f")
      call solver%save(file)
      call solver%save(bytes)
    end do
    call solver%finish(outcome)
    call expect(outcome%converged .and. iterations == outcome%iterations, "each iteration is reported once")

    call other%start(resumed, defaults, file=file)
    call other%run(chain_objective)
    call expect(same_bits(resumed, x), "a file, named with trailing blanks, resumes to the same bits")
    resumed = 0
    call other%start(resumed, defaults, bytes=bytes)
    call other%run(chain_objective)
    call expect(same_bits(resumed, x), "bytes resume to the same bits")
    call other%start(resumed, defaults, bytes=bytes(:100), stat=stat)
    call expect(stat == steadyqn_checkpoint_error, "too few bytes are refused")
    call check_checkpoint_path("no/such/folder", stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_checkpoint_error, "no/such/folder")
    open (newunit=unit, file=file, status="old", action="readwrite")
    close (unit, status="delete")
  end subroutine the_loop_and_its_checkpoints

  subroutine pairs_and_products()
    real(real32), target :: x(2), v(2), g(2), longer(3)
    type(steadyqn_options) :: options
    type(steadyqn_solver) :: solver
    type(steadyqn_result) :: outcome
    logical :: kept(2)

    x = 0
    options = defaults
    options%max_evaluations = 1
    call solver%start(x, options)
    call solver%finish(outcome)
    call solver%add_pair([1.0, 0.0], [4.0, 0.0], kept(1))
    call solver%add_pair([0.0, 1.0], [0.0, -1.0], kept(2))
    call expect(kept(1) .and. .not. kept(2), "only a pair with curvature is kept")
    call solver%start(x, warm=.true.)
    call solver%run(bowl)
    call solver%copy_gradient(g)
    v = [8, 0]
    call solver%apply_inverse_hessian(v)
    call expect(all(abs([g, v] - [-1, -2, 2, 0]) < 1e-5), "the gradient, and the pair's H, come back")
    call solver%copy_gradient(longer, stat, errmsg)
    call expect_refusal(steadyqn_invalid_argument, "g has 3 values, but must have 2")
    call solver%start(longer, warm=.true., stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "x has 3 values")
  end subroutine pairs_and_products

  !> The chain's exact inverse Hessian.
  subroutine inverse_of_the_chain(p, context)
    type(steadyqn_preconditioning), intent(inout) :: p
    class(*), intent(inout) :: context
    real(real64), pointer :: q(:), r(:)
    real(real64) :: pivots(n)
    integer(int64) :: i

    nullify (q, r)
    call p%get(q, r)
    pivots = 2.1_real64
    r = q
    do i = 2, n
      pivots(i) = pivots(i) - 1 / pivots(i - 1)
      r(i) = r(i) + r(i - 1) / pivots(i - 1)
    end do
    r(n) = r(n) / pivots(n)
    do i = n - 1, 1, -1
      r(i) = (r(i) + r(i + 1)) / pivots(i)
    end do
    select type (context)
    type is (character(*))
      p%failed = context == "fail"
    end select
  end subroutine inverse_of_the_chain

  subroutine stop_at(progress, context)
    type(steadyqn_progress), intent(inout) :: progress
    class(*), intent(inout) :: context

    select type (context)
    type is (integer(int64))
      progress%is_last = progress%iteration == context
    end select
  end subroutine stop_at

  subroutine nested(e, f, context)
    type(steadyqn_evaluation), intent(inout) :: e
    real(real64), intent(out) :: f
    class(*), intent(inout) :: context
    real(real64) :: inner(2)
    type(steadyqn_result) :: outcome

    inner = 0
    call minimize(bowl, inner, outcome)
    call chain_objective(e, f, context)
    if (outcome%converged .and. e%index == 2) call e%request_stop()
  end subroutine nested

  subroutine the_callers_procedures()
    real(real64) :: x(n)
    integer(int64), target :: last_iteration
    character(4) :: order
    type(steadyqn_options) :: options
    type(steadyqn_result) :: outcome

    x = 0
    options = defaults
    options%preconditioner => inverse_of_the_chain
    call minimize(chain_objective, x, outcome, options)
    call expect(outcome%converged .and. outcome%iterations <= 3, "the preconditioner is used")
    x = 0
    order = "fail"
    call minimize(chain_objective, x, outcome, options, order, stat, errmsg)
    call expect_refusal(steadyqn_objective_error, "the preconditioner")

    options = defaults
    options%callback => stop_at
    last_iteration = 4
    options%context => last_iteration
    call minimize(chain_objective, x, outcome, options)
    call expect(outcome%reason == "cancelled" .and. outcome%iterations == 4, "a callback stops the solve")
    x = 0
    call minimize(nested, x, outcome, defaults)
    call expect(outcome%reason == "cancelled" .and. outcome%evaluations == 3, "an objective may solve, and stop")
  end subroutine the_callers_procedures

  subroutine errors()
    real(real64) :: x(n)
    type(steadyqn_options) :: options
    type(steadyqn_solver) :: solver
    type(steadyqn_evaluation) :: e
    type(steadyqn_result) :: outcome
    integer :: last_good_index

    x = 0
    last_good_index = 4
    call minimize(chain_objective, x, outcome, defaults, last_good_index, stat, errmsg)
    call expect_refusal(steadyqn_objective_error, "the objective")
    call expect(outcome%reason == "objective_failed" .and. outcome%f < 0, "the best point is kept")
    options = steadyqn_options(memory=0)
    call minimize(bowl, x, outcome, options, stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "memory is 0")
    call expect(.not. solver%ask(e, stat, errmsg), "a solver that has not been started asks nothing")
    call expect_refusal(steadyqn_out_of_order, "not been started")
    call options%add_grid([4, 5], axes=[0], stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "no axis 0")
    call options%set_cells([1, 3, 9], [1, 2, 3], stat, errmsg)
    call expect_refusal(steadyqn_invalid_argument, "reach 8 entries")
    call options%set_points(reshape(x, [10, 2]), stat, errmsg)
    call expect_refusal(steadyqn_invalid_argument, "10 dimensions")
  end subroutine errors

  subroutine lifetime()
    real(real64), target :: x(2)
    integer, target :: releases
    type(steadyqn_options) :: options
    type(steadyqn_result) :: outcome

    x = 0
    releases = 0
    allocate (options%communicator, source=one_rank(releases=releases))
    call minimize(bowl, x, outcome, options)
    call expect(releases == 1, "minimize frees its solver")
    call start_twice_and_copy()
    call expect(releases == 5, "each solver is freed once")

  contains

    subroutine start_twice_and_copy()
      type(steadyqn_solver) :: solver, several(2)
      type(steadyqn_solver), allocatable :: copy

      call several(1)%start(x, options)
      call several(2)%start(x, options)
      call solver%start(x, options)
      call solver%start(x, options)
      copy = solver
      call copy%run(bowl, stat=stat, errmsg=errmsg)
      call expect_refusal(steadyqn_out_of_order, "not been started")
      deallocate (copy)
      call solver%run(bowl)
    end subroutine start_twice_and_copy
  end subroutine lifetime

  integer function all_gather(self, mine, gathered)
    class(one_rank), intent(inout) :: self
    real(real64), intent(in), contiguous :: mine(:)
    real(real64), intent(out), contiguous :: gathered(:, :)

    gathered(:, self%rank + 1) = mine
    all_gather = 0
  end function all_gather

  integer function exchange(self, sent, received, neighbours)
    class(one_rank), intent(inout) :: self
    real(real64), intent(in), contiguous, asynchronous :: sent(:)
    real(real64), intent(out), contiguous, asynchronous :: received(:)
    type(steadyqn_neighbour), intent(in) :: neighbours(:)

    received = sent
    exchange = size(neighbours) + self%rank
  end function exchange

  subroutine release(self)
    class(one_rank), intent(inout) :: self

    self%releases = self%releases + 1
  end subroutine release
end module solver_test
