!> Grids, points and cells: as Fortran gives them, and as C takes them. C reads a Fortran array as one with its
!> axes reversed, so the nodes of cells(nodes, count) and the rows of x(components, count) need no transpose.
module steadyqn_geometry
  use, intrinsic :: iso_c_binding, only: c_int32_t, c_ptr
  use, intrinsic :: iso_fortran_env, only: int32, int64, real32, real64
  use steadyqn_arrays, only: steadyqn_array
  use steadyqn_c_functions, only: steadyqn_options_add_grid, steadyqn_options_place_cells, &
      steadyqn_options_set_cell_matrix, steadyqn_options_set_cells, steadyqn_options_set_compressed_cells, &
      steadyqn_options_set_points
  use steadyqn_c_types, only: int64_indices
  use steadyqn_failures, only: failure, report, text_of
  implicit none (type, external)
  private
  public :: geometry_options, pass_geometry, require_compressed

  type :: grid
    integer(int64) :: extents(15) = 1, offset = -1
    integer :: rank = 0
    integer(c_int32_t) :: spatial = 0, periodic = 0
  end type grid

  type :: geometry_options
    private
    type(grid), allocatable :: grids(:)
    real(real64), allocatable :: coordinates(:, :), weights(:)
    integer(int64), allocatable :: cells(:, :), starts(:), nodes(:)
    logical :: is_matrix = .false.
    integer(int64) :: components = 0, node_count = -1, offset = 0
  contains
    !> (shape(u), axes, periodic, first): the spatial axes and those that wrap, and where u begins in x.
    procedure :: add_grid
    !> (coordinates(dimensions, count))
    generic :: set_points => set_points_fp64, set_points_fp32
    !> (cells(nodes, count)), or (starts, nodes) for cells of several widths.
    generic :: set_cells => set_cells_int32, set_cells_int64, set_compressed_int32, set_compressed_int64
    !> (starts, columns, entries): a matrix in compressed rows, whose pattern is the mesh.
    generic :: set_cell_matrix => set_matrix_int32, set_matrix_int64
    !> (components, node_count, first): where the points' or the cells' rows lie, if they are not all of x.
    procedure :: place_nodes
    procedure, private :: set_points_fp64, set_points_fp32, set_cells_int32, set_cells_int64
    procedure, private :: set_compressed_int32, set_compressed_int64, set_matrix_int32, set_matrix_int64
  end type geometry_options

contains

  subroutine add_grid(self, extents, axes, periodic, first, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer, intent(in) :: extents(:)
    integer, intent(in), optional :: axes(:), periodic(:), first
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(grid) :: added
    type(failure) :: problem

    added%rank = size(extents)
    call problem%require(added%rank >= 1 .and. added%rank <= size(added%extents), "a grid has 1 to 15 axes")
    if (problem%is_absent()) added%extents(:added%rank) = extents(added%rank:1:-1)
    if (present(axes)) call mark(axes, added%spatial)
    if (present(periodic)) call mark(periodic, added%periodic)
    if (present(first)) call take_first(first, added%offset, problem)
    if (.not. allocated(self%grids)) allocate (self%grids(0))
    if (problem%is_absent()) self%grids = [self%grids, added]
    call report(problem, stat, errmsg)

  contains

    subroutine mark(list, bits)
      integer, intent(in) :: list(:)
      integer(c_int32_t), intent(inout) :: bits
      integer :: i

      do i = 1, size(list)
        call problem%require(list(i) >= 1 .and. list(i) <= added%rank, "the grid has no axis " // &
            text_of(int(list(i), int64)) // ": its axes are 1 to " // text_of(int(added%rank, int64)))
        if (problem%is_absent()) bits = ibset(bits, added%rank - list(i))
      end do
    end subroutine mark
  end subroutine add_grid

  subroutine take_first(first, offset, problem)
    integer, intent(in) :: first
    integer(int64), intent(inout) :: offset
    type(failure), intent(inout) :: problem

    call problem%require(first >= 1, "first is " // text_of(int(first, int64)) // ", but counts from 1")
    if (problem%is_absent()) offset = first - 1
  end subroutine take_first

  subroutine place_nodes(self, components, node_count, first, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer, intent(in), optional :: components, node_count, first
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    if (present(components)) self%components = components
    if (present(node_count)) self%node_count = node_count
    if (present(first)) call take_first(first, self%offset, problem)
    call report(problem, stat, errmsg)
  end subroutine place_nodes

  subroutine set_points_fp64(self, coordinates, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    real(real64), intent(in) :: coordinates(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call problem%require(any(size(coordinates, 1) == [1, 2, 3]), "the points have " // &
        text_of(size(coordinates, 1, int64)) // " dimensions: give them as coordinates(1 to 3, count)")
    if (problem%is_absent()) self%coordinates = coordinates
    call report(problem, stat, errmsg)
  end subroutine set_points_fp64

  subroutine set_points_fp32(self, coordinates, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    real(real32), intent(in) :: coordinates(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call set_points_fp64(self, real(coordinates, real64), stat, errmsg)
  end subroutine set_points_fp32

  subroutine set_cells_int64(self, cells, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer(int64), intent(in) :: cells(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call problem%require(size(cells, 1) >= 2, "a cell has 2 nodes or more: give them as cells(nodes, count)")
    if (problem%is_absent()) self%cells = cells
    call report(problem, stat, errmsg)
  end subroutine set_cells_int64

  subroutine set_cells_int32(self, cells, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer(int32), intent(in) :: cells(:, :)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call set_cells_int64(self, int(cells, int64), stat, errmsg)
  end subroutine set_cells_int32

  !> C cannot see how long the arrays are.
  subroutine require_compressed(starts, entries, problem)
    integer(int64), intent(in) :: starts(:), entries
    type(failure), intent(inout) :: problem

    call problem%require(size(starts, kind=int64) > 0, "starts is empty, but must have one entry more than the rows")
    if (.not. problem%is_absent()) return
    call problem%require(maxval(starts) - 1 <= entries, "the starts reach " // text_of(maxval(starts) - 1) // &
        " entries, but an array has only " // text_of(entries))
  end subroutine require_compressed

  subroutine set_rows(self, starts, nodes, is_matrix, entries, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer(int64), intent(in) :: starts(:), nodes(:)
    logical, intent(in) :: is_matrix
    real(real64), intent(in), optional :: entries(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(failure) :: problem

    call require_compressed(starts, size(nodes, kind=int64), problem)
    if (present(entries)) call require_compressed(starts, size(entries, kind=int64), problem)
    if (problem%is_absent()) then
      if (allocated(self%cells)) deallocate (self%cells)
      if (allocated(self%weights)) deallocate (self%weights)
      if (present(entries)) self%weights = entries
      self%starts = starts
      self%nodes = nodes
      self%is_matrix = is_matrix
    end if
    call report(problem, stat, errmsg)
  end subroutine set_rows

  subroutine set_compressed_int64(self, starts, nodes, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer(int64), intent(in) :: starts(:), nodes(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call set_rows(self, starts, nodes, .false., stat=stat, errmsg=errmsg)
  end subroutine set_compressed_int64

  subroutine set_matrix_int64(self, starts, columns, entries, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer(int64), intent(in) :: starts(:), columns(:)
    real(real64), intent(in), optional :: entries(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call set_rows(self, starts, columns, .true., entries, stat, errmsg)
  end subroutine set_matrix_int64

  subroutine set_compressed_int32(self, starts, nodes, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer(int32), intent(in) :: starts(:), nodes(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call set_rows(self, int(starts, int64), int(nodes, int64), .false., stat=stat, errmsg=errmsg)
  end subroutine set_compressed_int32

  subroutine set_matrix_int32(self, starts, columns, entries, stat, errmsg)
    class(geometry_options), intent(inout) :: self
    integer(int32), intent(in) :: starts(:), columns(:)
    real(real64), intent(in), optional :: entries(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg

    call set_rows(self, int(starts, int64), int(columns, int64), .true., entries, stat, errmsg)
  end subroutine set_matrix_int32

  subroutine pass_geometry(g, x, to, problem)
    type(geometry_options), intent(in) :: g
    type(steadyqn_array), intent(in) :: x
    type(c_ptr), intent(in) :: to
    type(failure), intent(inout) :: problem
    integer(int64) :: components
    integer :: i

    if (allocated(g%grids)) then
      do i = 1, size(g%grids)
        associate (each => g%grids(i))
          call problem%check(to, &
              steadyqn_options_add_grid(to, each%extents, each%rank, each%spatial, each%periodic, each%offset))
        end associate
      end do
    end if
    if (allocated(g%coordinates)) call problem%check(to, steadyqn_options_set_points(to, g%coordinates, &
        size(g%coordinates, 2, int64), size(g%coordinates, 1), g%components, g%offset))

    if (allocated(g%cells)) then
      call problem%check(to, &
          steadyqn_options_set_cells(to, g%cells, size(g%cells, 2, int64), size(g%cells, 1), int64_indices, 1))
    else if (.not. allocated(g%starts)) then
      return
    else if (g%is_matrix) then
      call problem%check(to, steadyqn_options_set_cell_matrix(to, g%starts, size(g%starts, kind=int64) - 1, &
          g%nodes, g%weights, int64_indices, 1))
    else
      call problem%check(to, steadyqn_options_set_compressed_cells(to, g%starts, size(g%starts, kind=int64) - 1, &
          g%nodes, int64_indices, 1))
    end if
    if (allocated(g%coordinates)) return
    components = g%components
    if (components == 0 .and. g%node_count < 0 .and. x%rank > 1) components = product(x%extents(:x%rank - 1))
    call problem%check(to, steadyqn_options_place_cells(to, components, g%node_count, g%offset))
  end subroutine pass_geometry
end module steadyqn_geometry
