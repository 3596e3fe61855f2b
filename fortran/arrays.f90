!> Between Fortran's arrays, of any rank, and the addresses that C takes.
module steadyqn_arrays
  use, intrinsic :: iso_c_binding, only: c_bool, c_double, c_f_pointer, c_float, c_loc, c_null_ptr, c_ptr
  use, intrinsic :: iso_fortran_env, only: int64, real32, real64
  use steadyqn_c_types, only: steadyqn_fp32, steadyqn_fp64
  use steadyqn_failures, only: failure, text_of
  implicit none (type, external)
  private
  public :: steadyqn_array, steadyqn_device_array, array_at, view_of, lasting_view_of, point

  integer, parameter :: max_rank = 15

  !> An array that someone else owns.
  type :: steadyqn_array
    type(c_ptr) :: address = c_null_ptr
    integer :: precision = -1
    integer :: rank = 0
    integer(int64) :: extents(max_rank + 1) = 1  ! a Jacobian has one more than x
    integer(int64) :: size = 0
    logical :: is_contiguous = .true.
    logical :: on_device = .false.
  contains
    procedure :: moved_to
    procedure :: require_usable
    procedure :: require_like
  end type steadyqn_array

  !> steadyqn_device_array(address, shape, kind) stands for an array of real(kind) in device memory.
  interface steadyqn_device_array
    module procedure device_array, long_device_array
  end interface steadyqn_device_array

  !> Valid until the caller returns, whose own argument must be `contiguous, target`.
  interface view_of
    module procedure view_of_fp64, view_of_fp32
  end interface view_of

  !> Of the array itself, and never of a temporary copy. So it may not be contiguous.
  interface lasting_view_of
    module procedure lasting_view_of_fp64, lasting_view_of_fp32
  end interface lasting_view_of

  !> Points p at an array, with the array's shape. A p of rank 1 takes it flat.
  interface point
    module procedure point_fp64, point_fp32
  end interface point

contains

  type(steadyqn_array) function array_at(address, extents, precision) result(array)
    type(c_ptr), intent(in) :: address
    integer(int64), intent(in) :: extents(:)
    integer, intent(in) :: precision

    array%address = address
    array%precision = precision
    array%rank = min(size(extents), size(array%extents))
    array%extents(:array%rank) = extents(:array%rank)
    array%size = merge(-1_int64, product(extents), any(extents < 0))
  end function array_at

  !> An array of the same shape.
  type(steadyqn_array) function moved_to(self, address, precision) result(array)
    class(steadyqn_array), intent(in) :: self
    type(c_ptr), intent(in) :: address
    integer, intent(in) :: precision

    array = array_at(address, self%extents(:self%rank), precision)
  end function moved_to

  type(steadyqn_array) function long_device_array(address, extents, real_kind) result(array)
    type(c_ptr), intent(in) :: address
    integer(int64), intent(in) :: extents(:)
    integer, intent(in) :: real_kind

    array = array_at(address, extents, -1)
    if (real_kind == real64) array%precision = steadyqn_fp64
    if (real_kind == real32) array%precision = steadyqn_fp32
    array%on_device = .true.
  end function long_device_array

  type(steadyqn_array) function device_array(address, extents, real_kind) result(array)
    type(c_ptr), intent(in) :: address
    integer, intent(in) :: extents(:), real_kind

    array = long_device_array(address, int(extents, int64), real_kind)
  end function device_array

  subroutine require_usable(self, name, problem)
    class(steadyqn_array), intent(in) :: self
    character(*), intent(in) :: name
    type(failure), intent(inout) :: problem

    call problem%require(self%precision >= 0, name // " must be of kind real64 or real32")
    call problem%require(self%size >= 0, name // " has no known size: give a section, such as x(1:n)")
    call problem%require(self%is_contiguous, name // " must be a contiguous array, since the solver keeps " // &
        "its address")
  end subroutine require_usable

  !> C takes the length and the precision on trust.
  subroutine require_like(self, x, name, problem)
    class(steadyqn_array), intent(in) :: self
    type(steadyqn_array), intent(in) :: x
    character(*), intent(in) :: name
    type(failure), intent(inout) :: problem

    call self%require_usable(name, problem)
    call problem%require(self%size == x%size, name // " has " // text_of(self%size) // &
        " values, but must have " // text_of(x%size))
    call problem%require(self%precision == x%precision, name // " must have the kind of the solver's x")
  end subroutine require_like

  type(steadyqn_array) function view_of_fp64(x) result(array)
    real(real64), intent(in), contiguous, target :: x(..)

    array = array_at(c_null_ptr, shape(x, int64), steadyqn_fp64)
    if (array%size > 0) array%address = c_loc(x)
  end function view_of_fp64

  type(steadyqn_array) function view_of_fp32(x) result(array)
    real(real32), intent(in), contiguous, target :: x(..)

    array = array_at(c_null_ptr, shape(x, int64), steadyqn_fp32)
    if (array%size > 0) array%address = c_loc(x)
  end function view_of_fp32

  ! gfortran's is_contiguous sees the gaps in a section such as atoms%mass only behind bind(c).

  logical(c_bool) function has_no_gaps_fp64(x) bind(c, name="")
    real(c_double), intent(in) :: x(..)

    has_no_gaps_fp64 = logical(is_contiguous(x), c_bool)
  end function has_no_gaps_fp64

  type(steadyqn_array) function lasting_view_of_fp64(x) result(array)
    real(real64), pointer, intent(in) :: x(..)

    array = steadyqn_array(precision=steadyqn_fp64, is_contiguous=.false.)
    if (.not. associated(x)) return
    array = array_at(c_null_ptr, shape(x, int64), steadyqn_fp64)
    if (array%size <= 0) return
    array%address = c_loc(x)
    array%is_contiguous = logical(has_no_gaps_fp64(x))
  end function lasting_view_of_fp64

  logical(c_bool) function has_no_gaps_fp32(x) bind(c, name="")
    real(c_float), intent(in) :: x(..)

    has_no_gaps_fp32 = logical(is_contiguous(x), c_bool)
  end function has_no_gaps_fp32

  type(steadyqn_array) function lasting_view_of_fp32(x) result(array)
    real(real32), pointer, intent(in) :: x(..)

    array = steadyqn_array(precision=steadyqn_fp32, is_contiguous=.false.)
    if (.not. associated(x)) return
    array = array_at(c_null_ptr, shape(x, int64), steadyqn_fp32)
    if (array%size <= 0) return
    array%address = c_loc(x)
    array%is_contiguous = logical(has_no_gaps_fp32(x))
  end function lasting_view_of_fp32

  logical function can_point(array, pointers_rank, precision, name, problem)
    type(steadyqn_array), intent(in) :: array
    integer, intent(in) :: pointers_rank, precision
    character(*), intent(in) :: name
    type(failure), intent(inout) :: problem
    character(*), parameter :: kinds(-1:3) = ["nothing", "real64 ", "real32 ", "fp16   ", "bf16   "]

    if (precision /= array%precision) then
      call problem%refuse("the pointer for " // name // " is " // trim(kinds(precision)) // &
          ", but the solver has " // trim(kinds(array%precision)) // " for it now")
    else if (all(pointers_rank /= [1, array%rank]) .and. (pointers_rank /= 0 .or. array%size /= 1)) then
      call problem%refuse("the pointer for " // name // " has rank " // text_of(int(pointers_rank, int64)) // &
          ", but must have rank " // text_of(int(array%rank, int64)) // ", or 1 to take it flat")
    end if
    can_point = problem%is_absent()
  end function can_point

  subroutine point_fp64(array, p, name, problem)
    type(steadyqn_array), intent(in) :: array
    real(real64), pointer, intent(out) :: p(..)
    character(*), intent(in) :: name
    type(failure), intent(inout) :: problem

    if (.not. can_point(array, rank(p), steadyqn_fp64, name, problem)) return
    select rank (p)
    rank (0); call c_f_pointer(array%address, p)
    rank (1); call c_f_pointer(array%address, p, [array%size])
    rank (2); call c_f_pointer(array%address, p, array%extents(:2))
    rank (3); call c_f_pointer(array%address, p, array%extents(:3))
    rank (4); call c_f_pointer(array%address, p, array%extents(:4))
    rank (5); call c_f_pointer(array%address, p, array%extents(:5))
    rank (6); call c_f_pointer(array%address, p, array%extents(:6))
    rank (7); call c_f_pointer(array%address, p, array%extents(:7))
    rank (8); call c_f_pointer(array%address, p, array%extents(:8))
    rank (9); call c_f_pointer(array%address, p, array%extents(:9))
    rank (10); call c_f_pointer(array%address, p, array%extents(:10))
    rank (11); call c_f_pointer(array%address, p, array%extents(:11))
    rank (12); call c_f_pointer(array%address, p, array%extents(:12))
    rank (13); call c_f_pointer(array%address, p, array%extents(:13))
    rank (14); call c_f_pointer(array%address, p, array%extents(:14))
    rank (15); call c_f_pointer(array%address, p, array%extents(:15))
    end select
  end subroutine point_fp64

  subroutine point_fp32(array, p, name, problem)
    type(steadyqn_array), intent(in) :: array
    real(real32), pointer, intent(out) :: p(..)
    character(*), intent(in) :: name
    type(failure), intent(inout) :: problem

    if (.not. can_point(array, rank(p), steadyqn_fp32, name, problem)) return
    select rank (p)
    rank (0); call c_f_pointer(array%address, p)
    rank (1); call c_f_pointer(array%address, p, [array%size])
    rank (2); call c_f_pointer(array%address, p, array%extents(:2))
    rank (3); call c_f_pointer(array%address, p, array%extents(:3))
    rank (4); call c_f_pointer(array%address, p, array%extents(:4))
    rank (5); call c_f_pointer(array%address, p, array%extents(:5))
    rank (6); call c_f_pointer(array%address, p, array%extents(:6))
    rank (7); call c_f_pointer(array%address, p, array%extents(:7))
    rank (8); call c_f_pointer(array%address, p, array%extents(:8))
    rank (9); call c_f_pointer(array%address, p, array%extents(:9))
    rank (10); call c_f_pointer(array%address, p, array%extents(:10))
    rank (11); call c_f_pointer(array%address, p, array%extents(:11))
    rank (12); call c_f_pointer(array%address, p, array%extents(:12))
    rank (13); call c_f_pointer(array%address, p, array%extents(:13))
    rank (14); call c_f_pointer(array%address, p, array%extents(:14))
    rank (15); call c_f_pointer(array%address, p, array%extents(:15))
    end select
  end subroutine point_fp32
end module steadyqn_arrays
