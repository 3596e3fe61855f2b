# Shared, so that Python tests can drive the same instance as the module under test.
add_library(cuda_emulator SHARED cublas.cpp devices.cpp fiber.cpp grid.cpp memory.cpp state.cpp streams.cpp
            visibility.cpp)
set_target_properties(cuda_emulator PROPERTIES CXX_VISIBILITY_PRESET default)
target_compile_options(cuda_emulator PRIVATE -O3 -fno-semantic-interposition)
target_include_directories(cuda_emulator SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS} ${CUDAToolkit_INCLUDE_DIRS}/cccl)
target_link_libraries(cuda_emulator PUBLIC steadyqn_flags ${CMAKE_DL_LIBS})

# Adds CUDA sources to a target that the host compiler builds for the emulator.
function(add_emulated_sources target)
  foreach(source ${ARGN})
    get_filename_component(name ${source} NAME_WE)
    get_filename_component(path ${source} ABSOLUTE)
    set(wrapper ${CMAKE_CURRENT_BINARY_DIR}/emulated/${target}/${name}.cpp)
    file(CONFIGURE OUTPUT ${wrapper} CONTENT "#include \"tests/emulator/cuda_on_host.hpp\"\n#include \"${path}\"\n")
    target_sources(${target} PRIVATE ${wrapper})
  endforeach()
  target_compile_definitions(${target} PRIVATE THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP)
  target_compile_options(${target} PRIVATE $<IF:$<BOOL:${STEADYQN_SANITIZE}>,-O1,-O2>)
  target_link_libraries(${target} PUBLIC cuda_emulator)
endfunction()

set(backend ${PROJECT_SOURCE_DIR}/src/cuda)
add_library(emulated_devices OBJECT ${backend}/cublas_library.cpp)
target_compile_definitions(emulated_devices PRIVATE STEADYQN_TOOLKIT_LIBRARIES="${CUDAToolkit_LIBRARY_DIR}")
add_emulated_sources(emulated_devices ${backend}/devices.cu)
file(GLOB kernel_sources CONFIGURE_DEPENDS ${backend}/*.cu)
list(REMOVE_ITEM kernel_sources ${backend}/devices.cu)

# NAME is the whole library with the CUDA backend on the emulator, its kernels compiled with these flags.
function(add_emulated_library name)
  add_library(${name}_kernels OBJECT)
  add_emulated_sources(${name}_kernels ${kernel_sources})
  target_compile_options(${name}_kernels PRIVATE -fno-math-errno ${ARGN})
  add_library(${name} INTERFACE)
  target_link_libraries(${name} INTERFACE
    steadyqn_host $<TARGET_OBJECTS:${name}_kernels> $<TARGET_OBJECTS:emulated_devices> cuda_emulator)
  add_dependencies(${name} ${name}_kernels emulated_devices)
endfunction()
add_emulated_library(steadyqn_emulated -ffp-contract=off)

# nvcc fuses multiplies and adds, so the kernels must pass in that arithmetic too.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  add_emulated_library(steadyqn_contracted -ffp-contract=fast)
elseif(EXISTS /proc/cpuinfo)
  file(STRINGS /proc/cpuinfo has_fma REGEX "^flags.* fma " LIMIT_COUNT 1)
  if(has_fma)
    add_emulated_library(steadyqn_contracted -ffp-contract=fast -mfma)
  endif()
endif()
