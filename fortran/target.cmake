# Defines steadyqn::fortran, in this project or in one that has found the installed package.
function(steadyqn_add_fortran sources mpi_source)
  set(modules ${CMAKE_CURRENT_BINARY_DIR}/steadyqn_modules)
  add_library(steadyqn_fortran STATIC ${sources})
  add_library(steadyqn::fortran ALIAS steadyqn_fortran)
  set_target_properties(steadyqn_fortran PROPERTIES Fortran_MODULE_DIRECTORY ${modules} POSITION_INDEPENDENT_CODE ON)
  target_include_directories(steadyqn_fortran PUBLIC ${modules})
  target_link_libraries(steadyqn_fortran PUBLIC steadyqn::steadyqn)

  # MPI is not linked here: only a program that uses steadyqn_mpi takes that object, and it links its MPI itself.
  find_package(MPI QUIET COMPONENTS Fortran)
  if(MPI_Fortran_FOUND AND MPI_Fortran_HAVE_F08_MODULE)
    set(steadyqn_fortran_has_mpi ON PARENT_SCOPE)
    target_sources(steadyqn_fortran PRIVATE ${mpi_source})
    foreach(property INCLUDE_DIRECTORIES COMPILE_OPTIONS)
      set_property(TARGET steadyqn_fortran APPEND PROPERTY ${property}
                   $<TARGET_PROPERTY:MPI::MPI_Fortran,INTERFACE_${property}>)
    endforeach()
  endif()
endfunction()
