!> The nearest point to (1, 2, ..., 6), under a constraint of each form on variables of its own.
module constraints_test
  use, intrinsic :: iso_c_binding, only: c_loc
  use, intrinsic :: iso_fortran_env, only: real32, real64
  use steadyqn, only: check_gradient, minimize, steadyqn_device_array, steadyqn_evaluation, &
      steadyqn_gradient_check, steadyqn_invalid_argument, steadyqn_options, steadyqn_result
  use support, only: bowl, defaults, errmsg, expect, expect_refusal, stat
  implicit none (type, external)
  private
  public :: test_constraints

contains

  subroutine test_constraints()
    call four_forms()
    call contradictions_and_mistakes()
  end subroutine test_constraints

  !> Constraint 3 has the rows x(3)**2 and x(4), and constraint 4 the rows x(5:6)**2. A real context spoils J.
  subroutine objective(e, f, context)
    type(steadyqn_evaluation), intent(inout) :: e
    real(real64), intent(out) :: f
    class(*), intent(inout) :: context
    real(real64), pointer :: x(:, :), g(:, :), c(:), jacobian(:, :, :), w(:)

    nullify (x, g, c, jacobian, w)
    call bowl(e, f, context)
    call e%get(x, g)
    call e%get_constraint(3, c, jacobian)
    c = [x(1, 2)**2, x(2, 2)]
    jacobian = 0
    jacobian(1, 2, 1) = 2 * x(1, 2)
    jacobian(2, 2, 2) = 1
    select type (context)
    type is (real)
      jacobian(2, 2, 2) = context
    end select
    call e%get_constraint(4, c)
    c = x(:, 3)**2
    call e%get_weights(4, w)
    g(:, 3) = g(:, 3) + 2 * x(:, 3) * w
  end subroutine objective

  subroutine four_forms()
    real(real64) :: x(2, 3), first(2, 3)
    real(real64), target :: lambda(6)
    real :: wrong_entry
    type(steadyqn_options) :: options
    type(steadyqn_result) :: outcome
    type(steadyqn_gradient_check) :: check

    x = 1
    first = 0
    first(1, 1) = 1
    options = defaults
    options%gradient_tolerance = 1e-8_real64
    call options%add_linear(first, low=3.0_real64)
    call options%add_sparse([1, 2], [2], [2.0_real64], high=2.0_real64, tolerance=1e-9_real64)
    call options%add_jacobian(2, high=[4.0_real64, 9.0_real64])
    call options%add_product(2, high=[16.0_real64, 49.0_real64], row_norms=[2.0_real64, 3.0_real64])

    call check_gradient(objective, x, check, options)
    call expect(check%passed .and. check%verdict == "consistent", check%message)
    wrong_entry = 2
    call check_gradient(objective, x, check, options, wrong_entry)
    call expect(.not. check%passed .and. check%constraint == 3 .and. check%row == 2, "a wrong row is named")

    if (options%backend == "cuda") then
      call options%set_multipliers(1, steadyqn_device_array(c_loc(lambda(1)), [1], real64))
      call options%set_multipliers(2, steadyqn_device_array(c_loc(lambda(2)), [1], real64))
      call options%set_multipliers(3, steadyqn_device_array(c_loc(lambda(3)), [2], real64))
      call options%set_multipliers(4, steadyqn_device_array(c_loc(lambda(5)), [2], real64))
    end if
    call minimize(objective, x, outcome, options)
    associate (m => outcome%multipliers)
      if (options%backend == "cpu") lambda = [m(1)%values, m(2)%values, m(3)%values, m(4)%values]
    end associate
    call expect(outcome%converged .and. all(abs([x] - [3, 1, 2, 4, 4, 6]) < 1e-4), "the four forms are met")
    call expect(all(abs(lambda - [-2.0, 0.5, 0.25, 0.0, 0.125, 0.0]) < 1e-3), "their multipliers come back")
  end subroutine four_forms

  subroutine asks_for_weights(e, f, context)
    type(steadyqn_evaluation), intent(inout) :: e
    real(real64), intent(out) :: f
    class(*), intent(inout) :: context
    real(real32), pointer :: w(:)

    nullify (w)
    call bowl(e, f, context)
    call e%get_weights(2, w, stat, errmsg)
    call expect_refusal(steadyqn_invalid_argument, "no constraint 2")
    call e%get_weights(1, w, stat)
    call expect(stat == steadyqn_invalid_argument, "a matrix has no weights")
  end subroutine asks_for_weights

  subroutine contradictions_and_mistakes()
    real(real32) :: x(3), ones(3, 2)
    type(steadyqn_options) :: options
    type(steadyqn_result) :: outcome
    integer :: status

    x = 0
    ones = 1
    options = defaults
    options%upper = 1
    call options%add_linear(ones, low=[0.0_real64, 5.0_real64])
    call minimize(bowl, x, outcome, options)
    call expect(outcome%reason == "infeasible" .and. outcome%worst_constraint == 1 .and. outcome%worst_row == 2, &
        "the worst row is counted from 1")
    call expect(abs(outcome%constraint_violation - 2) < 1e-3, "its violation is reported")

    options = defaults
    call options%add_linear(ones, low=0.0_real64)
    call minimize(asks_for_weights, x, outcome, options, stat=status)
    call expect(status == steadyqn_invalid_argument, "a part that was missing ends the solve")
    call options%add_linear(transpose(ones), low=0.0_real64)
    call minimize(bowl, x, outcome, options, stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "must have the shape of x")
    call options%add_product(3, stat=stat, errmsg=errmsg)
    call expect_refusal(steadyqn_invalid_argument, "needs low or high")
  end subroutine contradictions_and_mistakes
end module constraints_test
