find_package(Ceres QUIET)
find_library(LBFGS_LIBRARY lbfgs)
find_library(OPENBLAS_LIBRARY openblas)
if(NOT (Ceres_FOUND AND LBFGS_LIBRARY AND OPENBLAS_LIBRARY))
  message(FATAL_ERROR "The benchmark needs its peers: apt-get install liblbfgs-dev libceres-dev libopenblas-dev")
endif()

add_executable(cpu_benchmark speed/cpu_benchmark.cpp speed/cpu_solvers.cpp speed/bandwidth.cpp)
set_source_files_properties(speed/bandwidth.cpp PROPERTIES COMPILE_OPTIONS -march=native)
target_link_libraries(cpu_benchmark PRIVATE steadyqn runner_problems runner_device Ceres::ceres ${LBFGS_LIBRARY} ${OPENBLAS_LIBRARY})

add_executable(mesh_benchmark meshes/mesh_benchmark.cpp)
target_link_libraries(mesh_benchmark PRIVATE steadyqn_host steadyqn_absent)

# The tests build it too, where it can run.
if(steadyqn_has_cuda AND NOT STEADYQN_TESTS)
  add_executable(gpu_benchmark speed/gpu_benchmark.cu)
  target_link_libraries(gpu_benchmark PRIVATE steadyqn runner_problems runner_device CUDA::cublas)
endif()

set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI COMPONENTS CXX)
if(MPI_FOUND)
  add_executable(mpi_overhead ranks/mpi_overhead.cpp)
  target_link_libraries(mpi_overhead PRIVATE steadyqn MPI::MPI_CXX)
endif()
