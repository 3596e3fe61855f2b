!> An option that keeps a copy of what it is given, so that an expression or a section will do.
module steadyqn_copies
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_loc
  use, intrinsic :: iso_fortran_env, only: real32, real64
  use steadyqn_arrays, only: steadyqn_array, view_of
  implicit none (type, external)
  private
  public :: steadyqn_values, address_of

  !> Assign it one number, an array of any rank, or a steadyqn_device_array, which is not copied.
  type :: steadyqn_values
    real(real64), allocatable :: number
    type(steadyqn_array), allocatable :: array
    real(real64), allocatable :: fp64(:)
    real(real32), allocatable :: fp32(:)
  contains
    procedure, private :: assign_fp64, assign_fp32, assign_integer, assign_device
    generic :: set => assign_fp64, assign_fp32, assign_device
    generic :: assignment(=) => assign_fp64, assign_fp32, assign_integer, assign_device
  end type steadyqn_values

contains

  subroutine assign_fp64(self, values)
    class(steadyqn_values), intent(inout) :: self
    real(real64), intent(in), contiguous, target :: values(..)
    real(real64), pointer :: flat(:)

    call assign_device(self, view_of(values))
    if (self%array%size <= 0) return
    call c_f_pointer(self%array%address, flat, [self%array%size])
    self%fp64 = flat
    if (rank(values) == 0) self%number = flat(1)
  end subroutine assign_fp64

  subroutine assign_fp32(self, values)
    class(steadyqn_values), intent(inout) :: self
    real(real32), intent(in), contiguous, target :: values(..)
    real(real32), pointer :: flat(:)

    call assign_device(self, view_of(values))
    if (self%array%size <= 0) return
    call c_f_pointer(self%array%address, flat, [self%array%size])
    self%fp32 = flat
    if (rank(values) == 0) self%number = flat(1)
  end subroutine assign_fp32

  subroutine assign_integer(self, number)
    class(steadyqn_values), intent(inout) :: self
    integer, intent(in) :: number

    call assign_fp64(self, real(number, real64))
  end subroutine assign_integer

  subroutine assign_device(self, array)
    class(steadyqn_values), intent(inout) :: self
    type(steadyqn_array), intent(in) :: array

    if (allocated(self%number)) deallocate (self%number)
    if (allocated(self%fp64)) deallocate (self%fp64)
    if (allocated(self%fp32)) deallocate (self%fp32)
    self%array = array
  end subroutine assign_device

  !> The array, at the address of this copy. It must have been assigned.
  type(steadyqn_array) function address_of(values) result(array)
    type(steadyqn_values), intent(in), target :: values

    array = values%array
    if (allocated(values%fp64)) array%address = c_loc(values%fp64)
    if (allocated(values%fp32)) array%address = c_loc(values%fp32)
  end function address_of
end module steadyqn_copies
