# Sets steadyqn_has_cuda as STEADYQN_CUDA asks, and steadyqn_why_no_cuda to the cause if that is OFF.
set(steadyqn_has_cuda OFF)
set(steadyqn_why_no_cuda "STEADYQN_CUDA was OFF")
if(NOT STEADYQN_CUDA)
  return()
endif()

# CMake itself looks only at CUDACXX, the path and CUDA_PATH, and NVIDIA's installers set none of them.
if(NOT CMAKE_CUDA_COMPILER AND NOT DEFINED ENV{CUDACXX})
  find_program(nvcc_found nvcc NO_CACHE HINTS ${CUDAToolkit_ROOT} ENV CUDAToolkit_ROOT
               PATHS ENV CUDA_HOME ENV CUDA_PATH /usr/local/cuda /opt/cuda PATH_SUFFIXES bin)
  if(nvcc_found)
    unset(CMAKE_CUDA_COMPILER CACHE)  # an earlier run's NOTFOUND
    set(ENV{CUDACXX} ${nvcc_found})
  endif()
endif()
string(TOUPPER "${STEADYQN_CUDA}" cuda_choice)
if(NOT cuda_choice STREQUAL "AUTO")
  set(steadyqn_has_cuda ON)
  return()
endif()

include(CheckLanguage)
check_language(CUDA)
if(CMAKE_CUDA_COMPILER)
  execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --version OUTPUT_VARIABLE nvcc_banner ERROR_QUIET)
  if(NOT nvcc_banner MATCHES "release ([0-9.]+)" OR CMAKE_MATCH_1 VERSION_GREATER_EQUAL 12.8)
    set(steadyqn_has_cuda ON)
    return()
  endif()
  set(steadyqn_why_no_cuda "${CMAKE_CUDA_COMPILER} is release ${CMAKE_MATCH_1}, and 12.8 is needed")
elseif(DEFINED ENV{CUDACXX})
  set(steadyqn_why_no_cuda "$ENV{CUDACXX} could not compile a test program")
else()
  set(steadyqn_why_no_cuda "no nvcc was on the path, in CUDA_HOME or in /usr/local/cuda")
  return()
endif()
message(WARNING "steadyqn: no CUDA backend, since ${steadyqn_why_no_cuda}. Set CUDACXX to another nvcc, or "
                "STEADYQN_CUDA to OFF.")
