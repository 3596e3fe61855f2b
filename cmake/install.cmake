include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/steadyqn)
install(TARGETS steadyqn EXPORT steadyqn)
install(DIRECTORY include/steadyqn TYPE INCLUDE)
install(EXPORT steadyqn NAMESPACE steadyqn:: FILE steadyqnTargets.cmake DESTINATION ${package_dir})
set(fortran_dir ${CMAKE_INSTALL_DATADIR}/steadyqn/fortran)
configure_package_config_file(cmake/steadyqnConfig.cmake.in steadyqnConfig.cmake INSTALL_DESTINATION ${package_dir}
                              PATH_VARS fortran_dir)
write_basic_package_version_file(steadyqnConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/steadyqnConfig.cmake ${PROJECT_BINARY_DIR}/steadyqnConfigVersion.cmake
              fortran/target.cmake DESTINATION ${package_dir})

# A .mod file serves only the compiler that wrote it, so the source is installed even where there is no compiler.
install(FILES ${steadyqn_fortran_source} fortran/steadyqn_mpi.f90 DESTINATION ${fortran_dir})
if(TARGET steadyqn_fortran)
  install(TARGETS steadyqn_fortran)
  install(DIRECTORY ${PROJECT_BINARY_DIR}/steadyqn_modules/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/steadyqn/fortran)
endif()

if(TARGET steadyqn_runner)
  file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
  set_target_properties(steadyqn_runner PROPERTIES INSTALL_RPATH "$ORIGIN/${bin_to_lib}")
  install(TARGETS steadyqn_runner)
endif()

if(PROJECT_IS_TOP_LEVEL)
  install(FILES README.md TYPE DOC)
  install(DIRECTORY docs TYPE DOC)
  set(CPACK_GENERATOR TGZ)
  include(CPack)
endif()
