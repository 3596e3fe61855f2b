!> Shards a solve over the program's own MPI. It works through host memory, so MPI need not know of CUDA.
module steadyqn_mpi
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi_f08, only: MPI_Allgather, MPI_Comm, MPI_Comm_dup, MPI_Comm_free, MPI_COMM_NULL, MPI_Comm_rank, &
      MPI_Comm_size, MPI_Finalized, MPI_Initialized, MPI_Irecv, MPI_Isend, MPI_REAL8, MPI_Request, &
      MPI_REQUEST_NULL, MPI_STATUSES_IGNORE, MPI_SUCCESS, MPI_Waitall, operator(/=), operator(==)
  use steadyqn, only: steadyqn_communicator, steadyqn_neighbour, steadyqn_options
  use steadyqn_failures, only: failure, report
  implicit none (type, external)
  private
  public :: set_communicator

  !> (options, comm), for the integer of `use mpi` or the type of `use mpi_f08`. It does not own comm.
  interface set_communicator
    module procedure set_from_type, set_from_integer
  end interface set_communicator

  type, extends(steadyqn_communicator) :: mpi_ranks
    type(MPI_Comm) :: comm = MPI_COMM_NULL
    type(MPI_Comm) :: own = MPI_COMM_NULL  ! a duplicate, so that the program's receives never match the exchange's
  contains
    procedure :: all_gather, exchange, release
  end type mpi_ranks

contains

  subroutine set_from_type(options, comm, stat, errmsg)
    type(steadyqn_options), intent(inout) :: options
    type(MPI_Comm), intent(in) :: comm
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(mpi_ranks) :: ranks
    type(failure) :: problem
    logical :: initialized

    call MPI_Initialized(initialized)
    call problem%require(initialized .and. comm /= MPI_COMM_NULL, "it needs MPI_Init and a valid communicator")
    if (problem%is_absent()) then
      ranks%comm = comm
      call MPI_Comm_rank(comm, ranks%rank)
      call MPI_Comm_size(comm, ranks%size)
      if (allocated(options%communicator)) deallocate (options%communicator)
      allocate (options%communicator, source=ranks)
    end if
    call report(problem, stat, errmsg)
  end subroutine set_from_type

  subroutine set_from_integer(options, comm, stat, errmsg)
    type(steadyqn_options), intent(inout) :: options
    integer, intent(in) :: comm
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call set_from_type(options, MPI_Comm(comm), stat, errmsg)
  end subroutine set_from_integer

  integer function all_gather(self, mine, gathered) result(status)
    class(mpi_ranks), intent(inout) :: self
    real(real64), intent(in), contiguous :: mine(:)
    real(real64), intent(out), contiguous :: gathered(:, :)

    call MPI_Allgather(mine, size(mine), MPI_REAL8, gathered, size(mine), MPI_REAL8, self%comm, status)
  end function all_gather

  integer function exchange(self, sent, received, neighbours) result(status)
    class(mpi_ranks), intent(inout) :: self
    real(real64), intent(in), contiguous, asynchronous :: sent(:)
    real(real64), intent(out), contiguous, asynchronous :: received(:)
    type(steadyqn_neighbour), intent(in) :: neighbours(:)
    type(MPI_Request) :: requests(2 * size(neighbours))
    integer :: i, sends, receives, sent_before, received_before

    status = MPI_SUCCESS
    if (self%own == MPI_COMM_NULL) call MPI_Comm_dup(self%comm, self%own, status)
    requests = MPI_REQUEST_NULL
    sent_before = 0
    received_before = 0
    do i = 1, size(neighbours)
      sends = int(neighbours(i)%sends)
      receives = int(neighbours(i)%receives)
      if (status == MPI_SUCCESS) call MPI_Irecv(received(received_before + 1:received_before + receives), &
          receives, MPI_REAL8, neighbours(i)%rank, 0, self%own, requests(2 * i - 1), status)
      if (status == MPI_SUCCESS) call MPI_Isend(sent(sent_before + 1:sent_before + sends), &
          sends, MPI_REAL8, neighbours(i)%rank, 0, self%own, requests(2 * i), status)
      sent_before = sent_before + sends
      received_before = received_before + receives
    end do
    if (status == MPI_SUCCESS) call MPI_Waitall(size(requests), requests, MPI_STATUSES_IGNORE, status)
  end function exchange

  subroutine release(self)
    class(mpi_ranks), intent(inout) :: self
    logical :: finalized

    call MPI_Finalized(finalized)
    if (self%own /= MPI_COMM_NULL .and. .not. finalized) call MPI_Comm_free(self%own)
  end subroutine release
end module steadyqn_mpi
