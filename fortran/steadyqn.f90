!> All that a program needs, but for steadyqn_mpi. docs/fortran.md describes it.
module steadyqn
  use steadyqn_arrays, only: steadyqn_array, steadyqn_device_array
  use steadyqn_c_types, only: steadyqn_bf16, steadyqn_checkpoint_error, steadyqn_communication_error, &
      steadyqn_device_error, steadyqn_fp16, steadyqn_fp32, steadyqn_fp64, steadyqn_internal_error, &
      steadyqn_invalid_argument, steadyqn_neighbour, steadyqn_objective_error, steadyqn_ok, &
      steadyqn_out_of_memory, steadyqn_out_of_order, steadyqn_unavailable
  use steadyqn_drivers, only: agree_on_failure, check_checkpoint_path, check_gradient, minimize
  use steadyqn_requests, only: steadyqn_callback, steadyqn_evaluation, steadyqn_objective, &
      steadyqn_preconditioner, steadyqn_preconditioning, steadyqn_progress
  use steadyqn_results, only: steadyqn_gradient_check, steadyqn_multipliers, steadyqn_result
  use steadyqn_settings, only: steadyqn_communicator, steadyqn_options
  use steadyqn_solvers, only: steadyqn_solver
  implicit none (type, external)
  public
end module steadyqn
