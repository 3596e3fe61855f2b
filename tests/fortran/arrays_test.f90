!> Ranks, kinds and layouts: each array is read as it is meant, or refused.
module arrays_test
  use, intrinsic :: iso_c_binding, only: c_associated, c_loc
  use, intrinsic :: iso_fortran_env, only: real32, real64
  use steadyqn, only: minimize, steadyqn_device_array, steadyqn_evaluation, steadyqn_fp32, steadyqn_fp64, &
      steadyqn_invalid_argument, steadyqn_options, steadyqn_result, steadyqn_solver
  use support, only: bowl, defaults, errmsg, expect, expect_refusal, stat
  implicit none (type, external)
  private
  public :: test_arrays

  type :: atom
    real(real64) :: place = 0, mass = -1
  end type atom

contains

  subroutine test_arrays()
    call any_rank_and_kind()
    call sections_in_minimize()
    call sections_in_start()
    call pointers_of_an_evaluation()
    call vector_options()
  end subroutine test_arrays

  logical function is_minimum(x)
    real(real64), intent(in) :: x(:)
    integer :: i

    is_minimum = all(abs(x - [(i, i=1, size(x))]) < 1e-4_real64)
  end function is_minimum

  subroutine any_rank_and_kind()
    real(real64) :: scalar
    real(real64), target :: seven(2, 1, 3, 1, 1, 2, 1)
    real(real32) :: single(3, 2)
    type(steadyqn_options) :: options
    type(steadyqn_result) :: outcome
    integer :: calls

    scalar = 0
    seven = 0
    single = 0
    calls = 0
    call minimize(bowl, scalar, outcome, defaults, calls)
    call expect(is_minimum([scalar]) .and. calls == outcome%evaluations, "a scalar is solved, with its context")
    call expect(outcome%reason == "converged" .and. len(outcome%reason) == 9, "the reason is a Fortran string")
    call minimize(bowl, seven, outcome)
    call expect(is_minimum([seven]), "an array of rank 7 is solved, with no options")
    call minimize(bowl, single, outcome, defaults)
    call expect(is_minimum(real([single], real64)) .and. outcome%precision == steadyqn_fp32, "real32 is solved")

    seven = 0
    options = defaults
    options%evaluation_precisions = "fp32,fp64"
    options%gradient_tolerance = 1e-12_real64
    call minimize(bowl, steadyqn_device_array(c_loc(seven), shape(seven), real64), outcome, options)
    call expect(is_minimum([seven]), "an address is solved")
    call expect(all(outcome%evaluations_by_precision([steadyqn_fp32, steadyqn_fp64]) > 0), "a ladder is climbed")
  end subroutine any_rank_and_kind

  subroutine sections_in_minimize()
    real(real64) :: u(0:3, 0:3)
    type(atom) :: atoms(3)
    type(steadyqn_result) :: outcome

    u = -1
    call minimize(bowl, u(1:2, 1:2), outcome, defaults)
    call expect(is_minimum([u(1:2, 1:2)]) .and. count(u < 0) == 12, "an interior is solved, and its halo kept")
    call minimize(bowl, atoms%place, outcome, defaults)
    call expect(is_minimum(atoms%place) .and. all(atoms%mass < 0), "a component is solved, and the other kept")
  end subroutine sections_in_minimize

  subroutine sections_in_start()
    real(real64), target :: u(0:3, -1:2)
    real(real64), pointer :: nothing(:)
    type(atom), target :: atoms(3)
    type(steadyqn_solver) :: solver
    type(steadyqn_result) :: outcome

    u = -1
    nullify (nothing)
    call solver%start(u(1:2, :), stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "contiguous")
    call solver%start(u(:, 2:-1:-1), stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "contiguous")
    call solver%start(atoms%place, stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "contiguous")
    call solver%start(nothing, stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "contiguous array")
    call solver%start(u(:, 1:0), stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "n is 0")

    call solver%start(u(:, 0:1), defaults)
    call solver%run(bowl)
    call solver%finish(outcome)
    call expect(is_minimum([u(:, 0:1)]) .and. count(u < 0) == 8, "whole columns are solved in place")
    call solver%start(u, defaults, stat=stat)
    call expect(stat == 0, "an array that counts from 0 is taken")
  end subroutine sections_in_start

  subroutine pointers_of_an_evaluation()
    real(real64), target :: u(4, 3, 2)
    real(real64), pointer :: x(:, :, :), g(:, :, :), plane(:, :)
    real(real32), pointer :: x32(:), g32(:)
    type(steadyqn_solver) :: solver
    type(steadyqn_evaluation) :: e

    nullify (x, g, plane, x32, g32)
    u = 0
    u(2, 3, 1) = 5
    call solver%start(u, defaults)
    call expect(solver%ask(e), "a point is asked for")
    call e%get(x, g)
    call expect(all(shape(g) == shape(u)) .and. all(maxloc(x) == [2, 3, 1]), "x and g have the shape of u")
    call expect(c_associated(c_loc(x), e%x) .and. c_associated(c_loc(g), e%gradient), "they are not copies")
    call e%get(x, plane, stat, errmsg)
    call expect_refusal(steadyqn_invalid_argument, "has rank 2, but must have rank 3")
    call e%get(x32, g32, stat, errmsg)
    call expect_refusal(steadyqn_invalid_argument, "is real32, but the solver has real64")
  end subroutine pointers_of_an_evaluation

  subroutine vector_options()
    real(real64) :: u(2, 2), ceilings(4, 2)
    type(steadyqn_options) :: options, copy
    type(steadyqn_result) :: outcome

    u = 0
    ceilings = reshape([9, 0, 9, 0, 2, 0, 3, 0], shape(ceilings))
    options = defaults
    options%lower = 1.5
    options%upper = ceilings(::2, :)
    copy = options
    options%upper = [1.0_real64]
    call minimize(bowl, u, outcome, copy)
    call expect(all(abs([u] - [1.5, 2.0, 2.0, 3.0]) < 1e-5), "a section bounds x, in a copy of the options")
    call expect(outcome%variables_on_bound == 3, "the variables on a bound are counted")
    call minimize(bowl, u, outcome, options, stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "upper has 1 values")
    call expect(outcome%reason == "error" .and. .not. outcome%converged, "the result says so too")
  end subroutine vector_options
end module arrays_test
