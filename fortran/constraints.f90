!> The list of constraints low <= c(x) <= high, which are numbered from 1 as they are added.
module steadyqn_constraints
  use, intrinsic :: iso_c_binding, only: c_loc, c_ptr
  use, intrinsic :: iso_fortran_env, only: int32, int64, real32, real64
  use steadyqn_arrays, only: steadyqn_array
  use steadyqn_c_functions, only: steadyqn_options_add_dense_constraint, &
      steadyqn_options_add_jacobian_constraint, steadyqn_options_add_product_constraint, &
      steadyqn_options_add_sparse_constraint, steadyqn_options_set_constraint_tolerance, &
      steadyqn_options_set_multipliers, steadyqn_options_set_row_norms
  use steadyqn_c_types, only: c_limits, int64_indices, steadyqn_fp64
  use steadyqn_copies, only: address_of, steadyqn_values
  use steadyqn_failures, only: failure, report, text_of
  use steadyqn_geometry, only: geometry_options, require_compressed
  implicit none (type, external)
  private
  public :: constraint_options, constraint_arrays, pass_constraints

  integer, parameter :: dense_form = 1, sparse_form = 2, jacobian_form = 3, product_form = 4

  type :: constraint
    integer :: form = 0
    integer(int64) :: rows = 0
    type(steadyqn_values) :: matrix, low, high, multipliers
    integer(int64), allocatable :: starts(:), columns(:)
    real(real64), allocatable :: entries(:), row_norms(:), tolerance
  end type constraint

  !> What C keeps the addresses of.
  type :: constraint_arrays
    type(steadyqn_values) :: matrix, multipliers
  end type constraint_arrays

  !> Each add_ takes `low`, `high` and `tolerance` too. A limit is one real64 for all rows, or one for each.
  type, extends(geometry_options) :: constraint_options
    type(constraint), allocatable, private :: constraints(:)
  contains
    !> A few linear rows. `matrix` has the shape of x, with one index more for several rows.
    generic :: add_linear => add_linear_fp64, add_linear_fp32, add_linear_device
    !> Many linear rows: (starts, columns, entries), compressed.
    generic :: add_sparse => add_sparse_int32, add_sparse_int64
    !> A few rows, whose c and J the objective writes: (rows).
    procedure :: add_jacobian
    !> Many rows. The objective writes c, and adds the product of J's transpose with w to g: (rows, row_norms).
    procedure :: add_product
    !> (k, array): where the multipliers of constraint k go on a device.
    procedure :: set_multipliers
    procedure, private :: add_linear_fp64, add_linear_fp32, add_linear_device, add_sparse_int32, add_sparse_int64
  end type constraint_options

contains

  !> Adds a constraint unless something is wrong with it.
  subroutine add(self, added, problem, low, high, tolerance, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    type(constraint), intent(inout) :: added
    type(failure), intent(inout) :: problem
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(constraint), allocatable :: longer(:)
    integer :: k

    if (present(low)) call added%low%set(low)
    if (present(high)) call added%high%set(high)
    if (present(tolerance)) added%tolerance = tolerance
    call problem%require(present(low) .or. present(high), "a constraint needs low or high, or both")
    call problem%require(added%rows >= 0, "rows is " // text_of(added%rows) // ", but must be at least 0")
    if (problem%is_absent()) then
      if (.not. allocated(self%constraints)) allocate (self%constraints(0))
      allocate (longer(size(self%constraints) + 1))
      do k = 1, size(self%constraints)
        longer(k) = self%constraints(k)
      end do
      longer(size(longer)) = added
      call move_alloc(longer, self%constraints)
    end if
    call report(problem, stat, errmsg)
  end subroutine add

  subroutine add_linear_fp64(self, matrix, low, high, tolerance, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    real(real64), intent(in), contiguous :: matrix(..)
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(constraint) :: added
    type(failure) :: problem

    added%form = dense_form
    call added%matrix%set(matrix)
    call added%matrix%array%require_usable("the matrix", problem)
    call add(self, added, problem, low, high, tolerance, stat, errmsg)
  end subroutine add_linear_fp64

  subroutine add_linear_fp32(self, matrix, low, high, tolerance, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    real(real32), intent(in), contiguous :: matrix(..)
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(constraint) :: added
    type(failure) :: problem

    added%form = dense_form
    call added%matrix%set(matrix)
    call added%matrix%array%require_usable("the matrix", problem)
    call add(self, added, problem, low, high, tolerance, stat, errmsg)
  end subroutine add_linear_fp32

  subroutine add_linear_device(self, matrix, low, high, tolerance, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    type(steadyqn_array), intent(in) :: matrix
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(constraint) :: added
    type(failure) :: problem

    added%form = dense_form
    call added%matrix%set(matrix)
    call added%matrix%array%require_usable("the matrix", problem)
    call add(self, added, problem, low, high, tolerance, stat, errmsg)
  end subroutine add_linear_device

  subroutine add_sparse_int64(self, starts, columns, entries, low, high, tolerance, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    integer(int64), intent(in) :: starts(:), columns(:)
    real(real64), intent(in) :: entries(:)
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(constraint) :: added
    type(failure) :: problem

    added%form = sparse_form
    added%rows = size(starts, kind=int64) - 1
    added%starts = starts
    added%columns = columns
    added%entries = entries
    call require_compressed(starts, min(size(columns, kind=int64), size(entries, kind=int64)), problem)
    call add(self, added, problem, low, high, tolerance, stat, errmsg)
  end subroutine add_sparse_int64

  subroutine add_sparse_int32(self, starts, columns, entries, low, high, tolerance, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    integer(int32), intent(in) :: starts(:), columns(:)
    real(real64), intent(in) :: entries(:)
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call add_sparse_int64(self, int(starts, int64), int(columns, int64), entries, low, high, tolerance, &
        stat, errmsg)
  end subroutine add_sparse_int32

  subroutine add_jacobian(self, rows, low, high, tolerance, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    integer, intent(in) :: rows
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(constraint) :: added
    type(failure) :: problem

    added%form = jacobian_form
    added%rows = rows
    call add(self, added, problem, low, high, tolerance, stat, errmsg)
  end subroutine add_jacobian

  subroutine add_product(self, rows, low, high, tolerance, row_norms, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    integer, intent(in) :: rows
    real(real64), intent(in), optional, contiguous :: low(..), high(..)
    real(real64), intent(in), optional :: tolerance, row_norms(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(constraint) :: added
    type(failure) :: problem

    added%form = product_form
    if (present(row_norms)) added%row_norms = row_norms
    added%rows = rows
    call add(self, added, problem, low, high, tolerance, stat, errmsg)
  end subroutine add_product

  pure integer function count_of(options)
    class(constraint_options), intent(in) :: options

    count_of = 0
    if (allocated(options%constraints)) count_of = size(options%constraints)
  end function count_of

  subroutine set_multipliers(self, k, array, stat, errmsg)
    class(constraint_options), intent(inout) :: self
    integer, intent(in) :: k
    type(steadyqn_array), intent(in) :: array
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call problem%require(k >= 1 .and. k <= count_of(self), "there is no constraint " // text_of(int(k, int64)))
    if (problem%is_absent()) self%constraints(k)%multipliers = array
    call report(problem, stat, errmsg)
  end subroutine set_multipliers

  !> The shape is checked, since a matrix(rows, n) has the right size and would be misread.
  subroutine count_rows(matrix, x, rows, problem)
    type(steadyqn_array), intent(in) :: matrix, x
    integer(int64), intent(out) :: rows
    type(failure), intent(inout) :: problem

    rows = matrix%extents(x%rank + 1)
    call problem%require(matrix%rank <= x%rank + 1 .and. all(matrix%extents(:x%rank) == x%extents(:x%rank)), &
        "a linear constraint's matrix must have the shape of x, with a last index more for several rows")
  end subroutine count_rows

  type(c_limits) function limits_of(c) result(limits)
    type(constraint), intent(in), target :: c

    if (allocated(c%low%fp64)) limits%low = c_loc(c%low%fp64)
    if (allocated(c%low%array)) limits%low_count = c%low%array%size
    if (allocated(c%high%fp64)) limits%high = c_loc(c%high%fp64)
    if (allocated(c%high%array)) limits%high_count = c%high%array%size
  end function limits_of

  subroutine pass_constraints(options, x, on_host, kept, to, problem)
    type(constraint_options), intent(in), target :: options
    type(steadyqn_array), intent(in) :: x
    logical, intent(in) :: on_host
    type(constraint_arrays), allocatable, intent(out), target :: kept(:)
    type(c_ptr), intent(in) :: to
    type(failure), intent(inout) :: problem
    integer :: k

    allocate (kept(count_of(options)))
    do k = 1, size(kept)
      if (problem%is_absent()) call pass(options%constraints(k), kept(k))
    end do

  contains

    subroutine pass(c, arrays)
      type(constraint), intent(in), target :: c
      type(constraint_arrays), intent(inout), target :: arrays
      type(steadyqn_array) :: array
      integer(int64) :: rows

      rows = c%rows
      select case (c%form)
      case (dense_form)
        arrays%matrix = c%matrix
        array = address_of(arrays%matrix)
        call count_rows(array, x, rows, problem)
        call problem%check(to, &
            steadyqn_options_add_dense_constraint(to, rows, array%address, x%size, array%precision, limits_of(c)))
      case (sparse_form)
        call problem%check(to, steadyqn_options_add_sparse_constraint(to, rows, c%starts, c%columns, c%entries, &
            int64_indices, 1, limits_of(c)))
      case (jacobian_form)
        call problem%check(to, steadyqn_options_add_jacobian_constraint(to, rows, limits_of(c)))
      case default
        call problem%check(to, steadyqn_options_add_product_constraint(to, rows, limits_of(c)))
      end select
      if (allocated(c%tolerance)) then
        call problem%check(to, steadyqn_options_set_constraint_tolerance(to, k - 1_int64, c%tolerance))
      end if
      if (allocated(c%row_norms)) then
        call problem%check(to, &
            steadyqn_options_set_row_norms(to, k - 1_int64, c%row_norms, size(c%row_norms, 1, int64)))
      end if

      if (allocated(c%multipliers%array)) then
        arrays%multipliers = c%multipliers%array
      else if (.not. on_host) then
        return
      else if (x%precision == steadyqn_fp64) then
        arrays%multipliers = spread(0.0_real64, 1, rows)
      else
        arrays%multipliers = spread(0.0_real32, 1, rows)
      end if
      array = address_of(arrays%multipliers)
      call problem%check(to, &
          steadyqn_options_set_multipliers(to, k - 1_int64, array%address, array%size, array%precision))
    end subroutine pass
  end subroutine pass_constraints
end module steadyqn_constraints
