# Joins the module's sources into the one file that is installed, and builds them as STEADYQN_FORTRAN asks.
set(parts c_types c_functions failures arrays copies requests results geometry constraints settings links loops solvers
          drivers steadyqn)  # each after those that it uses
list(TRANSFORM parts REPLACE ".+" "${CMAKE_CURRENT_LIST_DIR}/\\0.f90")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${parts})
set(joined "")
foreach(part ${parts})
  file(READ ${part} text)
  string(APPEND joined "${text}\n")
endforeach()
set(steadyqn_fortran_source ${PROJECT_BINARY_DIR}/steadyqn.f90)
file(CONFIGURE OUTPUT ${steadyqn_fortran_source} CONTENT "${joined}" @ONLY)

string(TOUPPER "${STEADYQN_FORTRAN}" fortran_choice)
if(NOT STEADYQN_FORTRAN)
  return()
elseif(NOT fortran_choice STREQUAL "AUTO")
  enable_language(Fortran)
else()
  # A project that includes this one, or a build for another machine, says itself if it has Fortran.
  if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_CROSSCOMPILING)
    include(CheckLanguage)
    check_language(Fortran)
  endif()
  if(NOT CMAKE_Fortran_COMPILER)
    return()
  endif()
  enable_language(Fortran)
  # An old compiler must not stop the build.
  if(NOT DEFINED STEADYQN_FORTRAN_COMPILES)
    set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
    try_compile(STEADYQN_FORTRAN_COMPILES SOURCES ${steadyqn_fortran_source})
    unset(CMAKE_TRY_COMPILE_TARGET_TYPE)
  endif()
  if(NOT STEADYQN_FORTRAN_COMPILES)
    message(STATUS "steadyqn: no Fortran module, since ${CMAKE_Fortran_COMPILER} cannot compile its Fortran 2018")
    return()
  endif()
endif()

include(${CMAKE_CURRENT_LIST_DIR}/target.cmake)
steadyqn_add_fortran("${parts}" ${CMAKE_CURRENT_LIST_DIR}/steadyqn_mpi.f90)

# It does no arithmetic, so optimizing it would only cost time. The tests' programs get the same checks.
set(steadyqn_fortran_flags "")
if(CMAKE_Fortran_COMPILER_ID STREQUAL "GNU")
  set(steadyqn_fortran_flags -O0)
  if(STEADYQN_WERROR)
    list(APPEND steadyqn_fortran_flags -std=f2018 -Wall -Wextra -pedantic -Wimplicit-interface -Werror
         -fcheck=all,no-array-temps)
  endif()
endif()
target_compile_options(steadyqn_fortran PRIVATE ${steadyqn_fortran_flags})
