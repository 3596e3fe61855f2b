!> The functions of steadyqn.h.
module steadyqn_c_functions
  use, intrinsic :: iso_c_binding, only: c_char, c_double, c_funptr, c_int, c_int8_t, c_int32_t, c_int64_t, &
      c_ptr, c_size_t
  use steadyqn_c_types, only: c_limits
  implicit none (type, external)
  public

  interface
    type(c_ptr) function steadyqn_last_error(handle) bind(c)
      import
      type(c_ptr), value :: handle
    end function steadyqn_last_error
    type(c_ptr) function steadyqn_options_create() bind(c)
      import
    end function steadyqn_options_create
    subroutine steadyqn_options_destroy(options) bind(c)
      import
      type(c_ptr), value :: options
    end subroutine steadyqn_options_destroy
    integer(c_int) function steadyqn_options_set_number(options, name, number) bind(c)
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: number
    end function steadyqn_options_set_number
    integer(c_int) function steadyqn_options_set_text(options, name, text) bind(c)
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: name(*), text(*)
    end function steadyqn_options_set_text
    integer(c_int) function steadyqn_options_set_vector(options, name, values, n, precision) bind(c)
      import
      type(c_ptr), value :: options, values
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), value :: n
      integer(c_int), value :: precision
    end function steadyqn_options_set_vector
    integer(c_int) function steadyqn_options_add_grid(options, extents, axes, spatial, periodic, offset) &
        bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), intent(in) :: extents(*)
      integer(c_int), value :: axes
      integer(c_int32_t), value :: spatial, periodic
      integer(c_int64_t), value :: offset
    end function steadyqn_options_add_grid
    integer(c_int) function steadyqn_options_set_points(options, coordinates, points, dimensions, &
        components, offset) bind(c)
      import
      type(c_ptr), value :: options
      real(c_double), intent(in) :: coordinates(*)
      integer(c_int64_t), value :: points, components, offset
      integer(c_int), value :: dimensions
    end function steadyqn_options_set_points
    integer(c_int) function steadyqn_options_set_cells(options, nodes, cells, width, index_type, base) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), intent(in) :: nodes(*)
      integer(c_int64_t), value :: cells
      integer(c_int), value :: width, index_type, base
    end function steadyqn_options_set_cells
    integer(c_int) function steadyqn_options_set_compressed_cells(options, starts, cells, nodes, &
        index_type, base) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), intent(in) :: starts(*), nodes(*)
      integer(c_int64_t), value :: cells
      integer(c_int), value :: index_type, base
    end function steadyqn_options_set_compressed_cells
    integer(c_int) function steadyqn_options_set_cell_matrix(options, starts, rows, columns, entries, &
        index_type, base) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), intent(in) :: starts(*), columns(*)
      integer(c_int64_t), value :: rows
      real(c_double), intent(in), optional :: entries(*)
      integer(c_int), value :: index_type, base
    end function steadyqn_options_set_cell_matrix
    integer(c_int) function steadyqn_options_place_cells(options, components, nodes, offset) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: components, nodes, offset
    end function steadyqn_options_place_cells
    integer(c_int) function steadyqn_options_add_dense_constraint(options, rows, matrix, n, precision, &
        limits) bind(c)
      import
      type(c_ptr), value :: options, matrix
      integer(c_int64_t), value :: rows, n
      integer(c_int), value :: precision
      type(c_limits), value :: limits
    end function steadyqn_options_add_dense_constraint
    integer(c_int) function steadyqn_options_add_sparse_constraint(options, rows, starts, columns, values, &
        index_type, base, limits) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: rows
      integer(c_int64_t), intent(in) :: starts(*), columns(*)
      real(c_double), intent(in) :: values(*)
      integer(c_int), value :: index_type, base
      type(c_limits), value :: limits
    end function steadyqn_options_add_sparse_constraint
    integer(c_int) function steadyqn_options_add_jacobian_constraint(options, rows, limits) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: rows
      type(c_limits), value :: limits
    end function steadyqn_options_add_jacobian_constraint
    integer(c_int) function steadyqn_options_add_product_constraint(options, rows, limits) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: rows
      type(c_limits), value :: limits
    end function steadyqn_options_add_product_constraint
    integer(c_int) function steadyqn_options_set_constraint_tolerance(options, k, tolerance) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: k
      real(c_double), value :: tolerance
    end function steadyqn_options_set_constraint_tolerance
    integer(c_int) function steadyqn_options_set_row_norms(options, k, norms, rows) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: k, rows
      real(c_double), intent(in) :: norms(*)
    end function steadyqn_options_set_row_norms
    integer(c_int) function steadyqn_options_set_multipliers(options, k, multipliers, rows, precision) bind(c)
      import
      type(c_ptr), value :: options, multipliers
      integer(c_int64_t), value :: k, rows
      integer(c_int), value :: precision
    end function steadyqn_options_set_multipliers
    integer(c_int) function steadyqn_options_set_preconditioner(options, preconditioner, user) bind(c)
      import
      type(c_ptr), value :: options, user
      type(c_funptr), value :: preconditioner
    end function steadyqn_options_set_preconditioner
    integer(c_int) function steadyqn_options_set_stream(options, stream) bind(c)
      import
      type(c_ptr), value :: options, stream
    end function steadyqn_options_set_stream
    integer(c_int) function steadyqn_options_set_callback(options, callback, user) bind(c)
      import
      type(c_ptr), value :: options, user
      type(c_funptr), value :: callback
    end function steadyqn_options_set_callback
    integer(c_int) function steadyqn_options_set_communicator(options, own_rank, ranks, all_gather, user) &
        bind(c)
      import
      type(c_ptr), value :: options, user
      integer(c_int), value :: own_rank, ranks
      type(c_funptr), value :: all_gather
    end function steadyqn_options_set_communicator
    integer(c_int) function steadyqn_options_set_exchange(options, exchange, user) bind(c)
      import
      type(c_ptr), value :: options, user
      type(c_funptr), value :: exchange
    end function steadyqn_options_set_exchange
    type(c_ptr) function steadyqn_evaluation_constraint_values(evaluation, k) bind(c)
      import
      type(c_ptr), value :: evaluation
      integer(c_int64_t), value :: k
    end function steadyqn_evaluation_constraint_values
    type(c_ptr) function steadyqn_evaluation_jacobian(evaluation, k) bind(c)
      import
      type(c_ptr), value :: evaluation
      integer(c_int64_t), value :: k
    end function steadyqn_evaluation_jacobian
    type(c_ptr) function steadyqn_evaluation_weights(evaluation, k) bind(c)
      import
      type(c_ptr), value :: evaluation
      integer(c_int64_t), value :: k
    end function steadyqn_evaluation_weights
    subroutine steadyqn_evaluation_request_stop(evaluation) bind(c)
      import
      type(c_ptr), value :: evaluation
    end subroutine steadyqn_evaluation_request_stop
    integer(c_int) function steadyqn_check_gradient(options, objective, user, x, n, working, check) bind(c)
      import
      type(c_ptr), value :: options, user, x
      type(c_funptr), value :: objective
      integer(c_int64_t), value :: n
      integer(c_int), value :: working
      type(c_ptr), intent(out) :: check
    end function steadyqn_check_gradient
    integer(c_int) function steadyqn_check_checkpoint_path(options, path) bind(c)
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: path(*)
    end function steadyqn_check_checkpoint_path
    integer(c_int) function steadyqn_agree_on_failure(options, failure) bind(c)
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in), optional :: failure(*)
    end function steadyqn_agree_on_failure
    integer(c_int) function steadyqn_solver_create(options, n, working, solver) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: n
      integer(c_int), value :: working
      type(c_ptr), intent(out) :: solver
    end function steadyqn_solver_create
    integer(c_int) function steadyqn_solver_load(options, path, x, n, working, solver) bind(c)
      import
      type(c_ptr), value :: options, x
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int64_t), value :: n
      integer(c_int), value :: working
      type(c_ptr), intent(out) :: solver
    end function steadyqn_solver_load
    integer(c_int) function steadyqn_solver_load_from_memory(options, checkpoint, bytes, x, n, working, &
        solver) bind(c)
      import
      type(c_ptr), value :: options, x
      integer(c_int8_t), intent(in) :: checkpoint(*)
      integer(c_size_t), value :: bytes
      integer(c_int64_t), value :: n
      integer(c_int), value :: working
      type(c_ptr), intent(out) :: solver
    end function steadyqn_solver_load_from_memory
    subroutine steadyqn_solver_destroy(solver) bind(c)
      import
      type(c_ptr), value :: solver
    end subroutine steadyqn_solver_destroy
    integer(c_int) function steadyqn_solver_start(solver, x, warm) bind(c)
      import
      type(c_ptr), value :: solver, x
      integer(c_int), value :: warm
    end function steadyqn_solver_start
    integer(c_int) function steadyqn_solver_add_pair(solver, s, y, kept) bind(c)
      import
      type(c_ptr), value :: solver, s, y
      integer(c_int), intent(out) :: kept
    end function steadyqn_solver_add_pair
    integer(c_int) function steadyqn_solver_ask(solver, evaluation) bind(c)
      import
      type(c_ptr), value :: solver
      type(c_ptr), intent(out) :: evaluation
    end function steadyqn_solver_ask
    integer(c_int) function steadyqn_solver_tell(solver, f) bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: f
    end function steadyqn_solver_tell
    integer(c_int) function steadyqn_solver_tell_value(solver) bind(c)
      import
      type(c_ptr), value :: solver
    end function steadyqn_solver_tell_value
    integer(c_int) function steadyqn_solver_tell_failure(solver) bind(c)
      import
      type(c_ptr), value :: solver
    end function steadyqn_solver_tell_failure
    integer(c_int) function steadyqn_solver_run(solver, objective, user) bind(c)
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: objective
    end function steadyqn_solver_run
    subroutine steadyqn_solver_request_stop(solver) bind(c)
      import
      type(c_ptr), value :: solver
    end subroutine steadyqn_solver_request_stop
    integer(c_int) function steadyqn_solver_finish(solver, outcome) bind(c)
      import
      type(c_ptr), value :: solver
      type(c_ptr), intent(out) :: outcome
    end function steadyqn_solver_finish
    integer(c_int) function steadyqn_solver_copy_gradient(solver, destination, precision) bind(c)
      import
      type(c_ptr), value :: solver, destination
      integer(c_int), value :: precision
    end function steadyqn_solver_copy_gradient
    integer(c_int) function steadyqn_solver_apply_inverse_hessian(solver, v, hv) bind(c)
      import
      type(c_ptr), value :: solver, v, hv
    end function steadyqn_solver_apply_inverse_hessian
    integer(c_int) function steadyqn_solver_save(solver, path) bind(c)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function steadyqn_solver_save
    integer(c_int) function steadyqn_solver_checkpoint_bytes(solver, bytes) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), intent(out) :: bytes
    end function steadyqn_solver_checkpoint_bytes
    integer(c_int) function steadyqn_solver_save_to_memory(solver, buffer, bytes) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int8_t), intent(out) :: buffer(*)
      integer(c_size_t), value :: bytes
    end function steadyqn_solver_save_to_memory
  end interface
end module steadyqn_c_functions
