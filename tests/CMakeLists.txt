set(STEADYQN_GOOGLETEST_SOURCE "" CACHE PATH "GoogleTest's source, where none is installed for the target")
if(STEADYQN_GOOGLETEST_SOURCE)
  add_subdirectory(${STEADYQN_GOOGLETEST_SOURCE} googletest EXCLUDE_FROM_ALL SYSTEM)
else()
  find_package(GTest 1.12 REQUIRED CONFIG)
endif()
set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI COMPONENTS CXX)
set(examples ${PROJECT_SOURCE_DIR}/examples)

# The tests take longer to optimize than to run.
string(REPLACE "-O3" "-O1" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

add_library(rig OBJECT support/rig.cpp)
target_link_libraries(rig PUBLIC steadyqn_flags GTest::gmock)

# Compiled once, and linked against each backend.
file(GLOB backend_test_sources CONFIGURE_DEPENDS backend/*_test.cpp checkpoint/version*_test.cpp method/*_test.cpp)
add_library(backend_tests OBJECT ${backend_test_sources} checkpoint/resume_test.cpp session/embedding_test.cpp)
# GoogleTest's headers take longer to compile than most of these files.
target_precompile_headers(backend_tests PRIVATE <gmock/gmock.h> <gtest/gtest.h> <random> <filesystem>)
target_compile_definitions(backend_tests PRIVATE STEADYQN_TEST_DATA="${CMAKE_CURRENT_SOURCE_DIR}/data")
target_link_libraries(backend_tests PUBLIC rig)

add_library(wide_passes OBJECT ${PROJECT_SOURCE_DIR}/src/cpu/passes.cpp)
target_compile_definitions(wide_passes PRIVATE STEADYQN_PASSES=wide_passes STEADYQN_SIMD_BYTES=64)
target_compile_options(wide_passes PRIVATE -O1 -Wno-psabi)
target_link_libraries(wide_passes PRIVATE steadyqn_flags)

# The library's objects without CUDA, and the rig on top of them.
add_library(cpu_platform STATIC support/cpu_platform.cpp)
target_sources(cpu_platform INTERFACE ${PROJECT_SOURCE_DIR}/src/cuda/absent.cpp)
target_link_libraries(cpu_platform PUBLIC steadyqn_host GTest::gmock)

add_executable(cpu_tests interface/c_api_test.cpp checkpoint/files_test.cpp cpu/cpu_test.cpp interface/interface_test.cpp)
target_link_libraries(cpu_tests PRIVATE backend_tests wide_passes rig cpu_platform GTest::gtest_main)
add_test(NAME cpu COMMAND cpu_tests)

add_library(evaluate_problem_main OBJECT runner/evaluate_problem.cpp)
target_link_libraries(evaluate_problem_main PUBLIC rig runner_problems)
add_executable(evaluate_problem ${PROJECT_SOURCE_DIR}/src/runner/problems/no_cuda_machine.cpp)
target_link_libraries(evaluate_problem PRIVATE evaluate_problem_main rig cpu_platform)

function(add_example name source expected)
  add_executable(${name} ${examples}/${source})
  target_link_libraries(${name} PRIVATE steadyqn steadyqn_flags m)
  add_test(NAME example.${name} COMMAND ${name})
  set_tests_properties(example.${name} PROPERTIES PASS_REGULAR_EXPRESSION "${expected}")
endfunction()
add_example(first_program first_program.cpp "converged at \\(1.0000, 1.0000\\)")
add_example(precisions precisions.cpp "fp16 +adaptive +noise_floor.*ladder +adaptive +converged")
add_example(c_caller c_caller.c "converged: f = 5.000000, x\\[4\\] = 4.000000")

# Adds a test that runs COMMAND on so many ranks of this machine.
function(add_mpi_test name ranks)
  add_test(NAME ${name} COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} ${ARGN})
  set(open_mpi OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
               OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_btl_vader_single_copy_mechanism=none
               OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none)
  set_tests_properties(${name} PROPERTIES TIMEOUT 300 PROCESSORS ${ranks}
                       ENVIRONMENT "${open_mpi};OMP_NUM_THREADS=1;ASAN_OPTIONS=detect_leaks=0")
endfunction()

if(MPI_FOUND)
  file(GLOB sharded_test_sources CONFIGURE_DEPENDS session/sharded*_test.cpp)
  add_library(sharded_tests OBJECT ${sharded_test_sources})
  target_link_libraries(sharded_tests PUBLIC rig MPI::MPI_CXX)
  add_executable(cpu_sharded_tests support/mpi_world.cpp)
  target_link_libraries(cpu_sharded_tests PRIVATE sharded_tests rig cpu_platform)
  foreach(ranks 1 2 3 4)
    add_mpi_test(cpu.mpi.${ranks} ${ranks} $<TARGET_FILE:cpu_sharded_tests> --gtest_brief=1)
  endforeach()
else()
  message(STATUS "steadyqn: no MPI, so sharded solves are not tested")
endif()

if(steadyqn_has_cuda)
  add_subdirectory(emulator)
  include(cuda_tests.cmake)
else()
  add_test(NAME cuda.not_built_so_only_its_refusal_is_tested COMMAND cpu_tests --gtest_filter=WithoutCuda.*)
  set_tests_properties(cuda.not_built_so_only_its_refusal_is_tested PROPERTIES LABELS cuda)
  set(cuda_banner "${CMAKE_COMMAND} -E echo steadyqn: no CUDA Toolkit, so neither a GPU nor the emulator runs")
endif()
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/CTestCustom.cmake CONTENT "set(CTEST_CUSTOM_PRE_TEST \"${cuda_banner}\")\n")
