!> fortran_tests BACKEND. The cuda backend needs the emulator, where all memory can count as managed.
program fortran_tests
  use arrays_test, only: test_arrays
  use bits_test, only: test_bits
  use constraints_test, only: test_constraints
  use solver_test, only: test_solver
  use support, only: defaults, failures
  implicit none (type, external)
  character(20) :: backend

  call get_command_argument(1, backend)
  defaults%backend = backend
  call test_arrays()
  call test_solver()
  call test_bits()
  call test_constraints()
  if (failures > 0) error stop 1
end program fortran_tests
