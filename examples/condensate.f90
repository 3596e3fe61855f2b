!> The ground state of a condensate in a trap, over MPI: the least Gross-Pitaevskii energy of a field whose norm is
!> held at 1. Each rank has some columns of the grid. The constraint's multiplier is the chemical potential.
module condensate_model
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi_f08, only: MPI_COMM_WORLD, MPI_PROC_NULL, MPI_REAL8, MPI_Sendrecv, MPI_STATUS_IGNORE
  use steadyqn, only: steadyqn_evaluation
  implicit none (type, external)
  private
  public :: slab, energy, n, h

  integer, parameter :: n = 96
  real(real64), parameter :: h = 16.0_real64 / (n + 1), repulsion = 200

  type :: slab
    real(real64), allocatable :: trap(:, :)
    integer :: left = MPI_PROC_NULL, right = MPI_PROC_NULL
  end type slab

contains

  !> This rank's shares of the energy and of the norm, with their gradients.
  subroutine energy(e, f, context)
    type(steadyqn_evaluation), intent(inout) :: e
    real(real64), intent(out) :: f
    class(*), intent(inout) :: context
    real(real64), pointer, contiguous :: u(:, :), g(:, :), jacobian(:, :, :)
    real(real64), pointer :: norm
    real(real64) :: before(n), after(n)

    nullify (u, g, norm, jacobian)
    call e%get(u, g)
    select type (context)
    type is (slab)
      before = 0
      after = 0
      call MPI_Sendrecv(u(:, 1), n, MPI_REAL8, context%left, 0, after, n, MPI_REAL8, context%right, 0, &
          MPI_COMM_WORLD, MPI_STATUS_IGNORE)
      call MPI_Sendrecv(u(:, size(u, 2)), n, MPI_REAL8, context%right, 0, before, n, MPI_REAL8, context%left, 0, &
          MPI_COMM_WORLD, MPI_STATUS_IGNORE)
      g = 4 * u - eoshift(u, 1, dim=1) - eoshift(u, -1, dim=1) - eoshift(u, 1, after, 2) - &
          eoshift(u, -1, before, 2) + 2 * h**2 * context%trap * u
    end select
    f = sum(u * g + repulsion * h**2 * u**4) / 2
    g = g + 2 * repulsion * h**2 * u**3

    call e%get_constraint(1, norm, jacobian)
    norm = h**2 * sum(u**2)
    jacobian(:, :, 1) = 2 * h**2 * u
  end subroutine energy
end module condensate_model

program condensate
  use, intrinsic :: iso_fortran_env, only: real64
  use condensate_model, only: energy, h, n, slab
  use mpi_f08, only: MPI_Comm_rank, MPI_Comm_size, MPI_COMM_WORLD, MPI_Finalize, MPI_Init
  use steadyqn, only: minimize, steadyqn_options, steadyqn_result
  use steadyqn_mpi, only: set_communicator
  implicit none (type, external)

  type(slab) :: mine
  type(steadyqn_options) :: options
  type(steadyqn_result) :: outcome
  real(real64), allocatable :: u(:, :)
  integer :: me, ranks, first, last, i, j

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, me)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  if (ranks > n) error stop "each rank needs a column"
  if (me > 0) mine%left = me - 1
  if (me < ranks - 1) mine%right = me + 1
  first = me * n / ranks + 1
  last = (me + 1) * n / ranks
  mine%trap = reshape([((((i * h - 8)**2 + (j * h - 8)**2) / 2, i=1, n), j=first, last)], [n, last - first + 1])
  allocate (u, source=exp(-mine%trap / 8) / 5)

  call set_communicator(options, MPI_COMM_WORLD)
  call options%add_grid(shape(u))
  call options%add_jacobian(1, low=1.0_real64, high=1.0_real64)
  options%gradient_tolerance = 1e-7_real64
  call minimize(energy, u, outcome, options, mine)

  if (me == 0) print "(a, ' after ', i0, ' evaluations: energy ', f6.4, ', chemical potential ', f5.3)", &
      outcome%reason, outcome%evaluations, outcome%f, -outcome%multipliers(1)%values(1)
  call MPI_Finalize()
end program condensate
