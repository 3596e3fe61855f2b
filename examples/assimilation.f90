!> Variational data assimilation (4D-Var) by reverse communication. A tracer drifts and spreads on a periodic
!> grid, and a few stations measure it. We look for the initial field that explains their readings.
program assimilation
  use, intrinsic :: iso_fortran_env, only: real64
  use steadyqn, only: steadyqn_evaluation, steadyqn_options, steadyqn_progress, steadyqn_result, steadyqn_solver
  implicit none (type, external)

  integer, parameter :: nx = 96, ny = 64, steps = 12, spacing = 8
  real(real64), parameter :: wind(2) = [0.4_real64, 0.2_real64], diffusion = 0.02_real64, smoothness = 0.01_real64
  real(real64), target :: initial(nx, ny)
  real(real64) :: truth(nx, ny), readings(nx / spacing, ny / spacing, steps), f
  real(real64), pointer :: u(:, :), g(:, :)
  type(steadyqn_options) :: options
  type(steadyqn_solver) :: solver
  type(steadyqn_evaluation) :: e
  type(steadyqn_progress) :: progress
  type(steadyqn_result) :: outcome
  integer :: i, j

  truth = reshape([((exp(-((i - 40)**2 + (j - 28)**2) / 300.0_real64), i=1, nx), j=1, ny)], shape(truth))
  readings = observed(truth)

  initial = 0
  options%lower = 0
  options%relative_gradient_tolerance = 1e-5_real64
  call options%add_grid(shape(initial), periodic=[1, 2])

  call solver%start(initial, options)
  do while (solver%ask(e))
    call e%get(u, g)
    call cost(u, f, g)
    call solver%tell(f)
    if (solver%iterated(progress)) print "('iteration ', i3, ': cost ', es11.5)", progress%iteration, progress%f
  end do
  call solver%finish(outcome)

  print "(a, ' after ', i0, ' evaluations; the relative error of the initial field is ', f5.3)", &
      outcome%reason, outcome%evaluations, norm2(initial - truth) / norm2(truth)

contains

  pure function laplacian(v)
    real(real64), intent(in) :: v(nx, ny)
    real(real64) :: laplacian(nx, ny)

    laplacian = cshift(v, 1, 1) + cshift(v, -1, 1) + cshift(v, 1, 2) + cshift(v, -1, 2) - 4 * v
  end function laplacian

  !> One upwind step. With the other side upwind it is its own adjoint.
  pure function stepped(v, upwind)
    real(real64), intent(in) :: v(nx, ny)
    integer, intent(in) :: upwind
    real(real64) :: stepped(nx, ny)

    stepped = v + wind(1) * (cshift(v, upwind, 1) - v) + wind(2) * (cshift(v, upwind, 2) - v) + &
        diffusion * laplacian(v)
  end function stepped

  pure function observed(start)
    real(real64), intent(in) :: start(nx, ny)
    real(real64) :: observed(nx / spacing, ny / spacing, steps), v(nx, ny)
    integer :: t

    v = start
    do t = 1, steps
      v = stepped(v, -1)
      observed(:, :, t) = v(::spacing, ::spacing)
    end do
  end function observed

  !> The misfit and a penalty on roughness. The adjoint model runs backwards in time for the gradient.
  subroutine cost(start, total, gradient)
    real(real64), intent(in) :: start(nx, ny)
    real(real64), intent(out) :: total, gradient(nx, ny)
    real(real64) :: misfit(nx / spacing, ny / spacing, steps)
    integer :: t

    misfit = observed(start) - readings
    gradient = 0
    do t = steps, 1, -1
      gradient(::spacing, ::spacing) = gradient(::spacing, ::spacing) + misfit(:, :, t)
      gradient = stepped(gradient, 1)
    end do
    gradient = gradient - smoothness * laplacian(start)
    total = (sum(misfit**2) - smoothness * sum(start * laplacian(start))) / 2
  end subroutine cost
end program assimilation
