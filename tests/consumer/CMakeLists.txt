# A user's project. CI copies it out of the checkout with three example programs.
cmake_minimum_required(VERSION 3.25)
project(consumer LANGUAGES C CXX Fortran)

if(STEADYQN_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(steadyqn GIT_REPOSITORY ${STEADYQN_GIT_URL} GIT_TAG ${STEADYQN_GIT_TAG})
  FetchContent_MakeAvailable(steadyqn)
else()
  find_package(steadyqn 1.0 REQUIRED)
endif()

add_executable(first_program first_program.cpp)
target_link_libraries(first_program PRIVATE steadyqn::steadyqn)
add_executable(c_caller c_caller.c)
target_link_libraries(c_caller PRIVATE steadyqn::steadyqn m)
add_executable(assimilation assimilation.f90)
target_link_libraries(assimilation PRIVATE steadyqn::fortran)
