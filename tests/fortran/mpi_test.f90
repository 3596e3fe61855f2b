!> Runs under mpirun, with the integer communicator of `use mpi`. examples/condensate.f90 has that of mpi_f08.
program mpi_test
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi, only: MPI_Comm_rank, MPI_Comm_size, MPI_COMM_NULL, MPI_COMM_WORLD, MPI_Finalize, MPI_Init
  use steadyqn, only: agree_on_failure, minimize, steadyqn_communication_error, steadyqn_invalid_argument, &
      steadyqn_options, steadyqn_result, steadyqn_solver
  use steadyqn_mpi, only: set_communicator
  use support, only: chain_objective, errmsg, expect, expect_refusal, failures, stat
  implicit none (type, external)

  integer, parameter :: n = 3000
  real(real64), target :: x(n), alone(n)
  type(steadyqn_options) :: options, on_grid, on_mesh
  type(steadyqn_result) :: outcome, of_one
  type(steadyqn_solver) :: solver
  integer :: me, ranks, status, i

  call MPI_Init(status)
  call MPI_Comm_rank(MPI_COMM_WORLD, me, status)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, status)
  call set_communicator(options, MPI_COMM_NULL, stat, errmsg)
  call expect_refusal(steadyqn_invalid_argument, "valid communicator")
  call set_communicator(options, MPI_COMM_WORLD)

  ! Each rank has a chain of its own, and the geometry joins them.
  alone = 0
  call minimize(chain_objective, alone, of_one)
  on_grid = options
  call on_grid%add_grid(shape(x))
  call solve(on_grid, "a grid")
  on_mesh = options
  call on_mesh%set_cells(reshape([(i, mod(i, ranks * n) + 1, i=me * n + 1, (me + 1) * n)], [2, n]))
  call solve(on_mesh, "a mesh")

  call solver%start(x(::merge(2, 1, me == 1)), options, stat=stat, errmsg=errmsg)
  call expect_refusal(merge(steadyqn_invalid_argument, steadyqn_communication_error, me == 1), "contiguous")
  call agree_on_failure("", options)
  call agree_on_failure(merge("no input", "        ", me == 2), options, stat, errmsg)
  call expect_refusal(steadyqn_communication_error, "rank 2 failed with no input")

  call MPI_Finalize(status)
  if (failures > 0) error stop 1

contains

  subroutine solve(given, name)
    type(steadyqn_options), intent(in) :: given
    character(*), intent(in) :: name

    x = 0
    call minimize(chain_objective, x, outcome, given)
    call expect(outcome%converged .and. abs(outcome%f / of_one%f - ranks) < 1e-8, "the ranks' shares add on " // name)
    call expect(maxval(abs(x - alone)) < 1e-3, "each rank has its slice on " // name)
  end subroutine solve
end program mpi_test
