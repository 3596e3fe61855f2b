find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# The module holds the whole solver, so a wheel needs no other file of ours.
file(GLOB module_sources CONFIGURE_DEPENDS src/*.cpp)
nanobind_add_module(_core NB_SUPPRESS_WARNINGS ${module_sources})
target_link_libraries(_core PRIVATE steadyqn_host steadyqn_device)
if(steadyqn_has_cuda)
  target_compile_definitions(_core PRIVATE STEADYQN_HAS_CUDA)
endif()
set_target_properties(_core PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS _core LIBRARY DESTINATION steadyqn)
