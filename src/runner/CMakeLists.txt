# The runner, in parts that the tests and the benchmarks reuse.
add_library(runner_problems STATIC problems/cpu_machine.cpp problems/instance.cpp)
steadyqn_reuse_headers(runner_problems)
target_link_libraries(runner_problems PUBLIC steadyqn_flags OpenMP::OpenMP_CXX)

file(GLOB command_sources CONFIGURE_DEPENDS *.cpp)
add_library(runner_commands OBJECT ${command_sources})
steadyqn_reuse_headers(runner_commands)
steadyqn_join_sources(runner_commands .)
target_link_libraries(runner_commands PUBLIC runner_problems)

if(steadyqn_has_cuda)
  add_library(runner_device OBJECT problems/cuda_machine.cu)
  target_link_libraries(runner_device PUBLIC CUDA::cudart_static)
else()
  add_library(runner_device OBJECT problems/no_cuda_machine.cpp)
endif()
target_link_libraries(runner_device PRIVATE steadyqn_flags)

add_executable(steadyqn_runner)
target_link_libraries(steadyqn_runner PRIVATE runner_commands runner_device steadyqn)
set_target_properties(steadyqn_runner PROPERTIES OUTPUT_NAME steadyqn RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
