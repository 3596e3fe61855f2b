# Finds the compilers and libraries, and defines the flags that the project's own targets share.
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_CUDA_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

include(GNUInstallDirs)
find_package(OpenMP REQUIRED COMPONENTS CXX)

include(cmake/find_nvcc.cmake)
if(steadyqn_has_cuda)
  include(cmake/architectures.cmake)
  set(CMAKE_CUDA_STANDARD 17)
  set(CMAKE_CUDA_STANDARD_REQUIRED ON)
  find_package(CUDAToolkit 12.8 REQUIRED)
  message(STATUS "steadyqn: building the CPU and CUDA backends")
else()
  message(STATUS "steadyqn: building the CPU backend only, since ${steadyqn_why_no_cuda}")
endif()

add_library(steadyqn_flags INTERFACE)
target_include_directories(steadyqn_flags INTERFACE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_compile_options(steadyqn_flags INTERFACE
  $<$<COMPILE_LANGUAGE:C,CXX>:-Wall -Wextra -Wpedantic -Wshadow>
  $<$<COMPILE_LANGUAGE:CUDA>:-Xcompiler=-Wall,-Wextra --expt-relaxed-constexpr>)
if(STEADYQN_WERROR)
  set(CMAKE_COMPILE_WARNING_AS_ERROR ON)
endif()
if(STEADYQN_SANITIZE)
  add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:-fsanitize=address,undefined;-fno-sanitize-recover=all>")
  add_link_options(-fsanitize=address,undefined)
endif()

# The standard headers take longer to compile than most sources, so they are compiled once.
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/empty.cpp CONTENT "")
add_library(steadyqn_headers OBJECT ${PROJECT_BINARY_DIR}/empty.cpp)
target_link_libraries(steadyqn_headers PRIVATE steadyqn_flags OpenMP::OpenMP_CXX)
target_precompile_headers(steadyqn_headers PRIVATE
  <algorithm> <array> <atomic> <chrono> <cmath> <functional> <locale> <memory> <optional> <sstream> <vector>)

# Compiles TARGET's sources in each of these folders as one, in half the time. A source stays apart if it
# defines a name that an earlier one does. A build with ccache gains more from small units, and so shows that each
# source stands alone.
function(steadyqn_join_sources target)
  if(CMAKE_CXX_COMPILER_LAUNCHER OR CMAKE_DISABLE_PRECOMPILE_HEADERS)
    return()
  endif()
  foreach(folder ${ARGN})
    file(GLOB sources ${folder}/*.cpp)
    string(MAKE_C_IDENTIFIER ${folder} group)
    set(taken "")
    foreach(source ${sources})
      # A definition starts in the first column, and its name is the word before the first ( = { or lone colon.
      file(READ ${source} text)
      string(REGEX MATCHALL "\n[A-Za-z[][^\n;({=]*[ *&][A-Za-z_0-9]+(\\(|{|\\[| =| {| :)" names "${text}")
      string(REGEX REPLACE "[][]| final" "" names "${names}")
      list(FILTER names EXCLUDE REGEX "^\n(namespace|extern) ")
      list(TRANSFORM names REPLACE "^.*[ *&]([A-Za-z_0-9]+)[ ({=:]*$" "\\1")
      set(new ${names})
      list(REMOVE_ITEM new ${taken} "")
      if("${new}" STREQUAL "${names}")
        set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
        list(APPEND taken ${names})
      endif()
    endforeach()
  endforeach()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  # GCC takes an included source for a header, whose classes should not use anonymous types.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()

# For a library of C++ sources with the default flags.
function(steadyqn_reuse_headers target)
  target_link_libraries(${target} PRIVATE steadyqn_flags OpenMP::OpenMP_CXX)
  target_precompile_headers(${target} REUSE_FROM steadyqn_headers)
endfunction()
