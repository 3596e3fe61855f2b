!> Assertions, and the objectives that several tests use.
module support
  use, intrinsic :: iso_c_binding, only: c_double, c_int64_t
  use, intrinsic :: iso_fortran_env, only: error_unit, int64, real32, real64
  use steadyqn, only: steadyqn_evaluation, steadyqn_fp32, steadyqn_options
  implicit none (type, external)
  private
  public :: defaults, failures, stat, errmsg, expect, expect_refusal, same_bits, chain, bowl, chain_objective

  type(steadyqn_options) :: defaults
  integer :: failures = 0, stat = 0
  character(300) :: errmsg = ""

contains

  subroutine expect(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what

    if (holds) return
    failures = failures + 1
    write (error_unit, "(2a)") "not true: ", what
  end subroutine expect

  !> Of the call that was given `stat` and `errmsg` last.
  subroutine expect_refusal(status, text)
    integer, intent(in) :: status
    character(*), intent(in) :: text

    call expect(stat == status .and. index(errmsg, text) > 0, "'" // trim(errmsg) // "' says '" // text // "'")
    errmsg = ""
  end subroutine expect_refusal

  pure logical function same_bits(a, b)
    real(real64), intent(in) :: a(:), b(:)

    same_bits = size(a) == size(b)
    if (same_bits) same_bits = all(transfer(a, [0_int64]) == transfer(b, [0_int64]))
  end function same_bits

  !> Springs between neighbours in x, under an uneven load. C calls it too.
  real(c_double) function chain(n, x, g) result(f) bind(c)
    integer(c_int64_t), value :: n
    real(c_double), intent(in) :: x(n)
    real(c_double), intent(out) :: g(n)
    real(c_double) :: load(n)
    integer(c_int64_t) :: i

    load = [(sin(real(i, c_double)), i=1, n)]
    g = 2.1_c_double * x - eoshift(x, 1) - eoshift(x, -1)
    f = sum(x * (g / 2 - load))
    g = g - load
  end function chain

  subroutine chain_objective(e, f, context)
    type(steadyqn_evaluation), intent(inout) :: e
    real(real64), intent(out) :: f
    class(*), intent(inout) :: context
    real(real64), pointer :: x(:), g(:)

    nullify (x, g)
    call e%get(x, g)
    f = chain(size(x, kind=c_int64_t), x, g)
    select type (last_good_index => context)
    type is (integer)
      e%failed = e%index > last_good_index
    end select
  end subroutine chain_objective

  !> Its minimum is 0, at x(i) = i. It takes either kind, and counts its calls in an integer context.
  subroutine bowl(e, f, context)
    type(steadyqn_evaluation), intent(inout) :: e
    real(real64), intent(out) :: f
    class(*), intent(inout) :: context
    real(real64), pointer :: x(:), g(:)
    real(real32), pointer :: x32(:), g32(:)
    integer :: i

    nullify (x, g, x32, g32)
    if (e%precision == steadyqn_fp32) then
      call e%get(x32, g32)
      g32 = [(x32(i) - i, i=1, size(x32))]
      f = sum(g32**2) / 2
    else
      call e%get(x, g)
      g = [(x(i) - i, i=1, size(x))]
      f = sum(g**2) / 2
    end if
    select type (calls => context)
    type is (integer)
      calls = calls + 1
    end select
  end subroutine bowl
end module support
