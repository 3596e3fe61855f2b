# Enables CUDA, and chooses its architectures unless the user has. Sets steadyqn_gpu_architectures to those of
# this machine's GPUs.
set(chosen_by_user ON)
if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
  set(chosen_by_user OFF)
  # The PTX of sm_80 and sm_90 serves the GPUs between these and after them.
  set(common 75-real 80 90 100-real 120-real)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    list(APPEND common 87-real)  # Jetson Orin, which cannot run the machine code of sm_80
  endif()
  set(CMAKE_CUDA_ARCHITECTURES ${common} CACHE STRING "CUDA architectures")
endif()
enable_language(CUDA)

# A GPU that nvcc does not know must not stop the build.
execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --list-gpu-code OUTPUT_VARIABLE known ERROR_QUIET)
set(steadyqn_gpu_architectures "")
foreach(native IN LISTS CMAKE_CUDA_ARCHITECTURES_NATIVE)
  string(REPLACE "-real" "" number "${native}")
  if(number GREATER_EQUAL 75 AND known MATCHES "sm_${number}\n")
    list(APPEND steadyqn_gpu_architectures ${native})
  endif()
endforeach()

# Each architecture compiles every kernel again. A wheel or a part of another project may travel, so it keeps
# them all.
if(NOT chosen_by_user AND PROJECT_IS_TOP_LEVEL AND NOT SKBUILD)
  set(CMAKE_CUDA_ARCHITECTURES ${steadyqn_gpu_architectures} 75-virtual CACHE STRING "CUDA architectures" FORCE)
  message(STATUS "steadyqn: machine code is built only for this machine's GPUs, if any. Others need a driver as "
                 "new as the toolkit, or their numbers in CMAKE_CUDA_ARCHITECTURES")
endif()
