set(STEADYQN_GOOGLETEST_SOURCE "" CACHE PATH "GoogleTest's source, where none is installed for the target")
if(STEADYQN_GOOGLETEST_SOURCE)
  add_subdirectory(${STEADYQN_GOOGLETEST_SOURCE} googletest EXCLUDE_FROM_ALL SYSTEM)
else()
  find_package(GTest 1.12 REQUIRED CONFIG)
endif()
set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI COMPONENTS CXX)
set(examples ${PROJECT_SOURCE_DIR}/examples)

include(compile_quickly.cmake)

add_library(rig OBJECT support/rig.cpp)
target_precompile_headers(rig PRIVATE <gmock/gmock.h> <gtest/gtest.h> <filesystem> <random>)
target_link_libraries(rig PUBLIC steadyqn_flags GTest::gmock OpenMP::OpenMP_CXX)

# Compiled once, and linked against each backend.
file(GLOB backend_test_sources CONFIGURE_DEPENDS backend/*_test.cpp checkpoint/*_test.cpp constraints/*_test.cpp
     initial/*_test.cpp interface/derivatives_test.cpp method/*_test.cpp session/*_test.cpp)
list(FILTER backend_test_sources EXCLUDE REGEX "/(files|sharded[^/]*)_test\\.cpp$")
add_library(backend_tests OBJECT ${backend_test_sources})
reuse_header(backend_tests rig)
join_tests(backend_tests tests/release/old_checkpoints.hpp)
target_compile_definitions(backend_tests PRIVATE STEADYQN_TEST_DATA="${CMAKE_CURRENT_SOURCE_DIR}/data")
target_link_libraries(backend_tests PUBLIC rig)

if(EXISTS /proc/cpuinfo)
  file(STRINGS /proc/cpuinfo processor_flags REGEX "^flags" LIMIT_COUNT 1)
endif()

# The AVX-512 passes' logic in portable code, for a processor that cannot run the real ones.
if(CMAKE_CROSSCOMPILING OR processor_flags MATCHES " avx512f ")
  add_library(wide_passes INTERFACE)
else()
  add_library(wide_passes OBJECT ${PROJECT_SOURCE_DIR}/src/cpu/passes.cpp)
  target_compile_definitions(wide_passes PRIVATE STEADYQN_PASSES=wide_passes STEADYQN_SIMD_BYTES=64)
  target_compile_options(wide_passes PRIVATE $<IF:$<BOOL:${STEADYQN_SANITIZE}>,-O0,-O1> -Wno-psabi)
  target_link_libraries(wide_passes PRIVATE steadyqn_flags)
  target_compile_definitions(backend_tests PRIVATE STEADYQN_WIDE_PASSES)
endif()

# Instrumented passes are slow to optimize. Few tests run the portable ones, and none the AVX-512 ones where the
# wide ones stand in.
if(STEADYQN_SANITIZE AND processor_flags MATCHES " avx2 ")
  target_compile_options(steadyqn_portable PRIVATE -O0)
  if(NOT processor_flags MATCHES " avx512f ")
    target_compile_options(steadyqn_avx512 PRIVATE -fno-sanitize=all)
  endif()
endif()

# The library's objects without CUDA, and the rig on top of them.
add_library(cpu_rig OBJECT support/cpu_platform.cpp)
reuse_header(cpu_rig rig)
target_link_libraries(cpu_rig PRIVATE rig)
add_library(cpu_platform INTERFACE)
steadyqn_link_objects(cpu_platform cpu_rig steadyqn_absent)
target_link_libraries(cpu_platform INTERFACE steadyqn_host)

file(GLOB cpu_test_sources CONFIGURE_DEPENDS cpu/*_test.cpp interface/*_test.cpp)
list(REMOVE_ITEM cpu_test_sources ${backend_test_sources})
add_executable(cpu_tests ${cpu_test_sources} checkpoint/files_test.cpp)
reuse_header(cpu_tests rig)
join_tests(cpu_tests)
target_link_libraries(cpu_tests PRIVATE backend_tests wide_passes rig cpu_platform GTest::gtest_main)
add_test(NAME cpu COMMAND cpu_tests)

# For tests/python.
add_library(evaluate_problem_main OBJECT runner/evaluate_problem.cpp)
reuse_header(evaluate_problem_main rig)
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
  file(GLOB sharded_test_sources CONFIGURE_DEPENDS */sharded*_test.cpp)
  add_library(sharded_tests OBJECT ${sharded_test_sources})
  reuse_header(sharded_tests rig)
  join_tests(sharded_tests)
  target_link_libraries(sharded_tests PUBLIC rig MPI::MPI_CXX)
  add_library(mpi_world OBJECT support/mpi_world.cpp)
  target_link_libraries(mpi_world PRIVATE steadyqn_flags MPI::MPI_CXX)
  add_executable(cpu_sharded_tests)
  target_link_libraries(cpu_sharded_tests PRIVATE mpi_world sharded_tests rig cpu_platform)
  foreach(ranks 1 2 3 4)
    add_mpi_test(cpu.mpi.${ranks} ${ranks} $<TARGET_FILE:cpu_sharded_tests> --gtest_brief=1)
  endforeach()
else()
  message(STATUS "steadyqn: no MPI, so sharded solves are not tested")
endif()

if(TARGET steadyqn_fortran)
  add_subdirectory(fortran)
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
