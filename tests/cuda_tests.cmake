# The host compiler builds each CUDA program for the emulator, as NAME_emulated. nvcc builds it as NAME if there
# is a GPU to run it, or if all tests are asked for.
set(in_full OFF)
if(STEADYQN_ALL_TESTS OR steadyqn_gpu_architectures)
  set(in_full ON)
endif()
set(chooser ${CMAKE_CURRENT_SOURCE_DIR}/gpu_or_emulator.sh $<TARGET_FILE:steadyqn_runner>)

# Sets VARIABLE to a command that runs the program on so many GPUs, or else on the emulator.
function(choose_build variable program gpus)
  set(on_gpu none)
  if(TARGET ${program})
    set(on_gpu $<TARGET_FILE:${program}>)
  endif()
  set(${variable} ${chooser} ${gpus} ${on_gpu} $<TARGET_FILE:${program}_emulated> PARENT_SCOPE)
endfunction()
string(JOIN " " cuda_banner ${chooser} 1 $<IF:$<BOOL:${in_full}>,true,none> true)

if(in_full)
  add_library(gpu_platform STATIC support/cuda_platform.cu)
  target_link_libraries(gpu_platform PUBLIC steadyqn_host steadyqn_device GTest::gmock)
endif()
add_library(emulated_rig STATIC)
add_emulated_sources(emulated_rig support/cuda_platform.cu)
reuse_header(emulated_rig rig)
target_link_libraries(emulated_rig PUBLIC GTest::gmock)
add_library(emulated_platform INTERFACE)
target_link_libraries(emulated_platform INTERFACE emulated_rig steadyqn_emulated)

# add_cuda_program(NAME [SOURCES ...] [BOTH libraries] [GPU libraries] [EMULATED libraries])
function(add_cuda_program name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;BOTH;GPU;EMULATED")
  if(in_full)
    add_executable(${name} ${arg_SOURCES})
    target_link_libraries(${name} PRIVATE steadyqn_flags ${arg_BOTH} ${arg_GPU})
  endif()
  add_executable(${name}_emulated)
  if(rig IN_LIST arg_BOTH)
    add_emulated_sources(${name}_emulated ${arg_SOURCES})
    reuse_header(${name}_emulated rig)
  else()
    add_emulated_kernels(${name}_emulated ${arg_SOURCES})
  endif()
  target_link_libraries(${name}_emulated PRIVATE ${arg_BOTH} ${arg_EMULATED})
endfunction()

function(add_cuda_test test program)
  choose_build(command ${program} 1)
  add_test(NAME cuda.${test} COMMAND ${command} ${ARGN})
  set_tests_properties(cuda.${test} PROPERTIES LABELS cuda)
endfunction()

function(add_cuda_mpi_test test program ranks gpus)
  choose_build(command ${program} ${gpus})
  add_mpi_test(cuda.${test}.${ranks} ${ranks} ${command} ${ARGN})
  set_tests_properties(cuda.${test}.${ranks} PROPERTIES LABELS cuda)
endfunction()

add_cuda_program(cuda_tests SOURCES cuda/cuda_test.cu BOTH backend_tests wide_passes rig GTest::gtest_main
                 GPU gpu_platform EMULATED emulated_platform)
# A test with one of these words in its name is slow on the emulator.
set(slow *Large*:*Slow*)
foreach(engine cublas fused)
  add_cuda_test(${engine} cuda_tests --gtest_filter=*/${engine}-${slow})
  set_tests_properties(cuda.${engine} PROPERTIES COST 100)  # the longest, so they start first
  if(in_full)
    string(REPLACE ":" "/${engine}:" filter ${slow}/${engine})
    add_cuda_test(${engine}.slow cuda_tests --gtest_filter=${filter})
    set_tests_properties(cuda.${engine}.slow PROPERTIES COST 100)
  endif()
endforeach()

if(STEADYQN_ALL_TESTS)
  add_test(NAME cuda.full_size_emulated_device COMMAND cuda_tests_emulated --gtest_filter=Operations.*Large*)
  set_tests_properties(cuda.full_size_emulated_device PROPERTIES LABELS cuda ENVIRONMENT EMULATOR_MODEL=full-size)
endif()

# The shared library on the emulator, for tests/binaries/run.
if(STEADYQN_ALL_TESTS)
  add_library(emulated_shared SHARED)
  steadyqn_make_shared_library(emulated_shared steadyqn_emulated)
  set_target_properties(emulated_shared PROPERTIES OUTPUT_NAME steadyqn LIBRARY_OUTPUT_DIRECTORY emulated_shared)
endif()

if(TARGET steadyqn_contracted)
  add_executable(cuda_tests_contracted)
  target_link_libraries(cuda_tests_contracted PRIVATE
    backend_tests wide_passes rig GTest::gtest_main emulated_rig steadyqn_contracted)
  add_test(NAME cuda.contracted_on_the_emulator COMMAND cuda_tests_contracted --gtest_filter=-${slow}:*EveryMemory*)
  set_tests_properties(cuda.contracted_on_the_emulator PROPERTIES LABELS cuda COST 90)
endif()

add_executable(emulator_tests)
file(GLOB emulated_test_sources CONFIGURE_DEPENDS cuda/emulated_*_test.cu)
add_emulated_sources(emulator_tests ${emulated_test_sources} cuda/missing_parts_test.cpp emulator/planted_faults_test.cu)
reuse_header(emulator_tests rig)
join_tests(emulator_tests tests/emulator/cuda_on_host.hpp tests/support/device_quadratic.cuh)
target_link_options(emulator_tests PRIVATE -Wl,--wrap=dlopen,--wrap=dlsym)  # so that cuBLAS can be missing
target_link_libraries(emulator_tests PRIVATE rig emulated_platform GTest::gtest_main)
add_test(NAME cuda.counts_and_planted_faults_on_the_emulator COMMAND emulator_tests)
set_tests_properties(cuda.counts_and_planted_faults_on_the_emulator PROPERTIES LABELS cuda)

foreach(example thrust_objective lennard_jones time_stepper)
  add_cuda_program(${example} SOURCES ${examples}/${example}.cu GPU steadyqn EMULATED steadyqn_emulated)
  add_cuda_test(example.${example} ${example})
endforeach()
foreach(example multigrid guide)
  add_cuda_program(${example} SOURCES ${examples}/${example}.cu GPU steadyqn EMULATED steadyqn_emulated)
endforeach()
add_cuda_test(example.multigrid multigrid 5)  # a grid of 31 x 31
add_cuda_test(example.guide guide 31)
set_tests_properties(cuda.example.multigrid PROPERTIES
                     PASS_REGULAR_EXPRESSION "grid: converged after [1-5][0-9] .*0.797.*V-cycle: converged after ([0-9]|1[0-2]) evaluations, u = 0.797")
set_tests_properties(cuda.example.guide PROPERTIES PASS_REGULAR_EXPRESSION "lambda 8: converged.*, [1-9][0-9]+ points capped")
set_tests_properties(cuda.example.thrust_objective PROPERTIES
                     ENVIRONMENT EMULATOR_UNIFIED=1 PASS_REGULAR_EXPRESSION "converged: x\\[0\\] = 0.6931")

add_library(emulated_runner_device OBJECT)
add_emulated_kernels(emulated_runner_device ${PROJECT_SOURCE_DIR}/src/runner/problems/cuda_machine.cu)
add_executable(steadyqn_runner_emulated)
target_link_libraries(steadyqn_runner_emulated PRIVATE runner_commands emulated_runner_device steadyqn_emulated)
add_executable(evaluate_problem_emulated)
target_link_libraries(evaluate_problem_emulated PRIVATE evaluate_problem_main rig emulated_runner_device emulated_platform)
foreach(case "BDQRTIC;378.76919" "ENGVAL1;109.08813[5-9]" "FREUROTH;11964.577")
  list(GET case 0 problem)
  list(GET case 1 f)
  add_cuda_test(runner.${problem} steadyqn_runner run --problem ${problem} -n 100 --backend cuda)
  set_tests_properties(cuda.runner.${problem} PROPERTIES PASS_REGULAR_EXPRESSION "converged.* f +${f}")
endforeach()

add_test(NAME cuda.runner.unsupported_gpu COMMAND steadyqn_runner_emulated run -n 10)
set_tests_properties(cuda.runner.unsupported_gpu PROPERTIES LABELS cuda ENVIRONMENT EMULATOR_MODEL=unsupported
                     PASS_REGULAR_EXPRESSION "no code for emulator.*CMAKE_CUDA_ARCHITECTURES=130.*cpu backend.*converged")

add_cuda_program(gpu_benchmark SOURCES ${PROJECT_SOURCE_DIR}/benchmarks/speed/gpu_benchmark.cu BOTH runner_problems
                 GPU runner_device steadyqn CUDA::cublas EMULATED emulated_runner_device steadyqn_emulated)
add_cuda_test(benchmark_solvers_agree gpu_benchmark 5000)

# For benchmarks/kernels, which follows the machine code with the arguments of real launches.
add_executable(kernel_launches)
add_emulated_kernels(kernel_launches ${PROJECT_SOURCE_DIR}/benchmarks/kernels/launches.cpp)
target_link_libraries(kernel_launches PRIVATE steadyqn_emulated)

# The Python module on the emulator, for tests/python.
if(DEFINED nanobind_DIR)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(nanobind CONFIG REQUIRED)
  file(GLOB module_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/python/src/*.cpp)
  nanobind_add_module(_core NB_SUPPRESS_WARNINGS ${module_sources})
  target_compile_definitions(_core PRIVATE STEADYQN_HAS_CUDA)
  target_link_libraries(_core PRIVATE steadyqn_emulated)
  set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY emulated_python)
endif()

if(NOT MPI_FOUND)
  return()
endif()
add_cuda_program(mpi_tests BOTH mpi_world sharded_tests rig GPU gpu_platform EMULATED emulated_platform)
foreach(ranks 1 2 3 4)
  add_cuda_mpi_test(mpi mpi_tests ${ranks} 1 --gtest_brief=1)
endforeach()

find_library(NCCL_LIBRARY nccl HINTS ${CUDAToolkit_LIBRARY_DIR})
if(NOT NCCL_LIBRARY)
  message(STATUS "steadyqn: no NCCL, so its communicator is not tested")
  return()
endif()
add_library(emulated_nccl STATIC emulator/nccl.cpp)
target_link_libraries(emulated_nccl PUBLIC cuda_emulator MPI::MPI_CXX)
add_cuda_program(nccl_tests SOURCES support/nccl_world.cu BOTH sharded_tests rig
                 GPU gpu_platform ${NCCL_LIBRARY} EMULATED emulated_platform emulated_nccl)
add_emulated_sources(nccl_tests_emulated cuda/nccl_test.cu)
foreach(ranks 1 2 3 4)
  add_cuda_mpi_test(nccl nccl_tests ${ranks} ${ranks} --gtest_brief=1)
endforeach()
add_cuda_program(sharded_grid SOURCES ${examples}/sharded_grid.cu BOTH MPI::MPI_CXX
                 GPU steadyqn ${NCCL_LIBRARY} EMULATED steadyqn_emulated emulated_nccl)
foreach(ranks 1 2 3)
  add_cuda_mpi_test(example.sharded_grid sharded_grid ${ranks} 1)
  set_tests_properties(cuda.example.sharded_grid.${ranks} PROPERTIES PASS_REGULAR_EXPRESSION "converged, energy -50.12983")
endforeach()
# An emulated node has two GPUs.
foreach(case "2;NCCL" "3;MPI")
  list(GET case 0 ranks_per_node)
  list(GET case 1 transport)
  set(test cuda.example.sharded_grid.two_nodes_over_${transport})
  add_mpi_test(${test} 4 env EMULATOR_RANKS_PER_NODE=${ranks_per_node} $<TARGET_FILE:sharded_grid_emulated>)
  set_tests_properties(${test} PROPERTIES LABELS cuda PASS_REGULAR_EXPRESSION "over ${transport}: converged, energy -50.12983")
endforeach()
