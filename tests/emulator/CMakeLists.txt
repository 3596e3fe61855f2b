# Shared, so that Python tests can drive the same instance as the module under test.
add_library(cuda_emulator SHARED capture.cpp cublas.cpp devices.cpp fiber.cpp grid.cpp memory.cpp state.cpp streams.cpp
            visibility.cpp)
set_target_properties(cuda_emulator PROPERTIES CXX_VISIBILITY_PRESET default UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_options(cuda_emulator PRIVATE -O3 -fno-semantic-interposition $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
target_include_directories(cuda_emulator SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS} ${CUDAToolkit_INCLUDE_DIRS}/cccl)
target_link_libraries(cuda_emulator PUBLIC steadyqn_flags ${CMAKE_DL_LIBS})

add_library(emulated_flags INTERFACE)
target_compile_definitions(emulated_flags INTERFACE THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP)
target_link_libraries(emulated_flags INTERFACE cuda_emulator OpenMP::OpenMP_CXX)

add_library(emulated_headers OBJECT ${PROJECT_BINARY_DIR}/empty.cpp)
target_precompile_headers(emulated_headers PRIVATE cuda_on_host.hpp <algorithm> <cmath> <memory> <sstream> <vector>)
target_compile_options(emulated_headers PRIVATE -O1 -fno-math-errno)
target_link_libraries(emulated_headers PRIVATE emulated_flags)

# Adds CUDA sources to a target that the host compiler builds for the emulator.
function(add_emulated_sources target)
  foreach(source ${ARGN})
    get_filename_component(name ${source} NAME_WE)
    get_filename_component(path ${source} ABSOLUTE)
    file(RELATIVE_PATH path ${PROJECT_SOURCE_DIR} ${path})
    set(wrapper ${CMAKE_CURRENT_BINARY_DIR}/emulated/${target}/${name}.cpp)
    file(CONFIGURE OUTPUT ${wrapper} CONTENT "#include \"tests/emulator/cuda_on_host.hpp\"\n#include \"${path}\"\n")
    target_sources(${target} PRIVATE ${wrapper})
  endforeach()
  target_link_libraries(${target} PUBLIC emulated_flags)
endfunction()

# The same for sources without GoogleTest.
function(add_emulated_kernels target)
  add_emulated_sources(${target} ${ARGN})
  reuse_header(${target} emulated_headers)
  target_compile_options(${target} PRIVATE -O1 -fno-math-errno)
endfunction()

file(GLOB kernel_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/src/cuda/*.cu)

# NAME is the whole library with the CUDA backend on the emulator, its kernels compiled with these flags.
function(add_emulated_library name)
  add_library(${name}_kernels OBJECT)
  add_emulated_kernels(${name}_kernels ${kernel_sources})
  target_compile_options(${name}_kernels PRIVATE ${ARGN})
  add_library(${name} INTERFACE)
  steadyqn_link_objects(${name} ${name}_kernels steadyqn_cuda_calls)
  target_link_libraries(${name} INTERFACE steadyqn_host cuda_emulator)
endfunction()
add_emulated_library(steadyqn_emulated -ffp-contract=off)

# nvcc fuses multiplies and adds, so the kernels must pass in that arithmetic too. GCC does so from -O2.
if(NOT STEADYQN_ALL_TESTS)
  return()
endif()
string(REGEX MATCH " fma " has_fma "${processor_flags}")
if(has_fma OR CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  # GCC 12's SLP vectorizer drops a pair of roundings from double to float and back.
  add_emulated_library(steadyqn_contracted -O2 -fno-tree-slp-vectorize -ffp-contract=fast $<$<BOOL:${has_fma}>:-mfma>)
  set_target_properties(steadyqn_contracted_kernels PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
endif()
