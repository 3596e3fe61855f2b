!> A solve that is stated in Fortran's way gives the bits of the same one in C's, which is in from_c.c.
module bits_test
  use, intrinsic :: iso_c_binding, only: c_char, c_double, c_int, c_null_char
  use, intrinsic :: iso_fortran_env, only: int64, real64
  use steadyqn, only: minimize, steadyqn_options, steadyqn_result
  use support, only: chain_objective, defaults, expect, same_bits
  implicit none (type, external)
  private
  public :: test_bits

  interface
    integer(c_int) function solve_from_c(name, backend, x, numbers) bind(c)
      import :: c_char, c_double, c_int
      character(kind=c_char), intent(in) :: name(*), backend(*)
      real(c_double), intent(inout) :: x(24), numbers(18)
    end function solve_from_c
  end interface

contains

  subroutine test_bits()
    integer, parameter :: starts(4) = [1, 4, 6, 10], nodes(9) = [1, 2, 3, 3, 4, 4, 5, 6, 8]
    real(real64), parameter :: entries(9) = [1, 2, 3, 4, 5, 6, 7, 8, 9]
    type(steadyqn_options) :: options
    integer :: i

    options = defaults
    options%method = "paper"
    options%history_precision = "fp16"
    options%memory = 3
    options%max_iterations = 9
    options%max_step = 0.25
    options%l1 = 0.125
    options%upper = 0.5
    call compare("options")

    call options%add_grid([2, 3, 4], axes=[2, 3], periodic=[3])
    call compare("grid")

    call options%set_points(reshape([(real(i)**2, i=0, 19)], [2, 10]))
    call options%place_nodes(components=2, first=5)
    call compare("points")

    call options%set_cells(reshape(nodes, [3, 3]))
    call compare("cells")

    call options%set_cells(int(starts, int64), int(nodes, int64))
    call options%place_nodes(2, 8, first=2)
    call compare("compressed")

    call options%set_cell_matrix(starts, [1, 2, 3, 1, 2, 1, 2, 3, 3], entries)
    call compare("matrix")

    call options%add_linear(reshape([(1.0_real64, i=1, 24), (real(mod(i, 2), real64), i=0, 23)], [2, 12, 2]), &
        low=1.0_real64, high=[1.0_real64, 1.0_real64])
    call options%add_sparse(starts, nodes, entries, -1.0_real64, 0.0_real64)
    options%max_iterations = 5
    call compare("constraints")

  contains

    subroutine compare(name)
      character(*), intent(in) :: name
      real(real64) :: x(2, 12), from_c(24), numbers(18)
      type(steadyqn_result) :: r

      x = 0
      from_c = 0
      call minimize(chain_objective, x, r, options)
      call expect(solve_from_c(name // c_null_char, trim(defaults%backend) // c_null_char, from_c, numbers) == 0, &
          "C solves " // name)
      call expect(r%iterations >= 5 .and. same_bits([x], from_c), "x has C's bits with " // name)
      call expect(same_bits(numbers, [real(real64) :: r%f, r%gradient_norm, r%first_f, r%first_gradient_norm, &
          r%constraint_violation, merge(1, 0, [r%converged, r%constraint_detected, r%tolerance_is_loose]), &
          r%precision, r%first_precision, r%worst_rank, r%iterations, r%evaluations, r%evaluations_by_precision(0), &
          r%workspace_bytes, r%variables_on_bound, r%worst_constraint - 1, r%worst_row - 1]), &
          "the result has C's numbers with " // name)
      options = defaults
    end subroutine compare
  end subroutine test_bits
end module bits_test
