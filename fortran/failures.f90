!> From C's statuses and strings to `stat` and `errmsg`.
module steadyqn_failures
  use, intrinsic :: iso_c_binding, only: c_char, c_f_pointer, c_int, c_null_char, c_ptr, c_size_t
  use, intrinsic :: iso_fortran_env, only: int64
  use steadyqn_c_functions, only: steadyqn_last_error
  use steadyqn_c_types, only: steadyqn_invalid_argument, steadyqn_ok
  implicit none (type, external)
  private
  public :: failure, report, text_of, terminated, copy_text

  !> The first thing that went wrong in a call.
  type :: failure
    integer :: status = steadyqn_ok
    character(:), allocatable :: message
  contains
    procedure :: is_absent
    procedure :: refuse
    procedure :: require
    procedure :: check
  end type failure

  interface
    integer(c_size_t) function strlen(text) bind(c)
      import :: c_ptr, c_size_t
      type(c_ptr), value :: text
    end function strlen
  end interface

contains

  pure logical function is_absent(self)
    class(failure), intent(in) :: self

    is_absent = self%status == steadyqn_ok
  end function is_absent

  subroutine refuse(self, message, status)
    class(failure), intent(inout) :: self
    character(*), intent(in) :: message
    integer, intent(in), optional :: status

    if (.not. self%is_absent()) return
    self%status = steadyqn_invalid_argument
    if (present(status)) self%status = status
    self%message = message
  end subroutine refuse

  subroutine require(self, holds, message)
    class(failure), intent(inout) :: self
    logical, intent(in) :: holds
    character(*), intent(in) :: message

    if (.not. holds) call self%refuse(message)
  end subroutine require

  !> Takes what a C function has returned for that handle.
  subroutine check(self, handle, status)
    class(failure), intent(inout) :: self
    type(c_ptr), intent(in) :: handle
    integer(c_int), intent(in) :: status

    if (status == steadyqn_ok .or. .not. self%is_absent()) return
    self%status = status
    call copy_text(steadyqn_last_error(handle), self%message)
  end subroutine check

  !> As with Fortran's own statements, a failure ends the program unless `stat` is present.
  subroutine report(problem, stat, errmsg)
    type(failure), intent(in) :: problem
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    if (present(stat)) stat = problem%status
    if (problem%is_absent()) return
    if (present(errmsg)) errmsg = problem%message
    if (.not. present(stat)) error stop "steadyqn: " // problem%message
  end subroutine report

  ! No function here has a result of deferred length, which gfortran keeps where all threads share it.

  pure integer function width_of(number)
    integer(int64), intent(in) :: number
    character(20) :: buffer

    write (buffer, "(i0)") number
    width_of = len_trim(buffer)
  end function width_of

  pure function text_of(number) result(text)
    integer(int64), intent(in) :: number
    character(width_of(number)) :: text

    write (text, "(i0)") number
  end function text_of

  pure function terminated(text)
    character(*), intent(in) :: text
    character(len_trim(text) + 1, c_char) :: terminated

    terminated = trim(text) // c_null_char
  end function terminated

  subroutine copy_text(address, text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: letters(:)

    call c_f_pointer(address, letters, [strlen(address)])
    allocate (character(size(letters)) :: text)
    text(:) = transfer(letters, text)
  end subroutine copy_text
end module steadyqn_failures
