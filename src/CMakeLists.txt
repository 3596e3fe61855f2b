# The library is assembled from object libraries, so that the tests can swap the CUDA part for an emulated one.
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
list(FILTER core_sources EXCLUDE REGEX "^(cuda/|runner/|cpu/passes\\.cpp|interface/releases\\.cpp)")  # compiled apart
add_library(steadyqn_core OBJECT ${core_sources})
target_compile_definitions(steadyqn_core PRIVATE STEADYQN_VERSION="${PROJECT_VERSION}")
steadyqn_reuse_headers(steadyqn_core)
steadyqn_join_sources(steadyqn_core backend checkpoint constraints initial interface/c mesh method session setup)

# Whatever links the interface library TARGET gets the objects of these libraries.
function(steadyqn_link_objects target)
  foreach(library ${ARGN})
    target_link_libraries(${target} INTERFACE $<TARGET_OBJECTS:${library}>)
    add_dependencies(${target} ${library})
  endforeach()
endfunction()

add_library(steadyqn_host INTERFACE)
steadyqn_link_objects(steadyqn_host steadyqn_core)
target_link_libraries(steadyqn_host INTERFACE steadyqn_flags OpenMP::OpenMP_CXX ${CMAKE_DL_LIBS})

function(steadyqn_add_passes instructions bytes)
  set(target steadyqn_${instructions})
  add_library(${target} OBJECT cpu/passes.cpp)
  target_compile_definitions(${target} PRIVATE STEADYQN_PASSES=${instructions}_passes STEADYQN_SIMD_BYTES=${bytes})
  # Optimized in every build type, because flattening needs it.
  target_compile_options(${target} PRIVATE $<IF:$<BOOL:${STEADYQN_SANITIZE}>,-O1,-O2> -ffp-contract=fast ${ARGN})
  target_link_libraries(${target} PRIVATE steadyqn_flags)
  steadyqn_link_objects(steadyqn_host ${target})
endfunction()

steadyqn_add_passes(portable 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  steadyqn_add_passes(avx2 32 -mavx2 -mfma -mf16c)
  steadyqn_add_passes(avx512 64 -mavx512f -mfma -mf16c)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  steadyqn_add_passes(neon 16 -DSTEADYQN_NEON)
endif()

# steadyqn_device is the CUDA backend, or what stands in for it.
add_library(steadyqn_absent OBJECT EXCLUDE_FROM_ALL cuda/absent.cpp)
steadyqn_reuse_headers(steadyqn_absent)
target_compile_definitions(steadyqn_absent PRIVATE STEADYQN_WHY_NO_CUDA="${steadyqn_why_no_cuda}")
add_library(steadyqn_device INTERFACE)
if(steadyqn_has_cuda)
  # These only call the CUDA runtime, so the same objects serve the emulator.
  file(GLOB calling_sources CONFIGURE_DEPENDS cuda/*.cpp)
  list(FILTER calling_sources EXCLUDE REGEX "/absent\\.cpp$")
  add_library(steadyqn_cuda_calls OBJECT ${calling_sources})
  steadyqn_reuse_headers(steadyqn_cuda_calls)
  target_link_libraries(steadyqn_cuda_calls PRIVATE CUDA::toolkit)
  target_compile_definitions(steadyqn_cuda_calls PRIVATE STEADYQN_TOOLKIT_LIBRARIES="${CUDAToolkit_LIBRARY_DIR}")

  file(GLOB kernel_sources CONFIGURE_DEPENDS cuda/*.cu)
  add_library(steadyqn_kernels OBJECT ${kernel_sources})
  target_link_libraries(steadyqn_kernels PRIVATE steadyqn_flags)
  if(STEADYQN_WERROR)
    target_compile_options(steadyqn_kernels PRIVATE -Xptxas=--warn-on-spills,--warn-on-local-memory-usage)
  endif()
  steadyqn_link_objects(steadyqn_device steadyqn_kernels steadyqn_cuda_calls)
  target_link_libraries(steadyqn_device INTERFACE CUDA::cudart_static)
else()
  steadyqn_link_objects(steadyqn_device steadyqn_absent)
endif()

add_library(steadyqn_releases OBJECT EXCLUDE_FROM_ALL interface/releases.cpp)
steadyqn_reuse_headers(steadyqn_releases)

# The soname stays that of the first release, and symbol versions keep the earlier releases' programs running.
function(steadyqn_make_shared_library target)
  set(versions ${PROJECT_SOURCE_DIR}/src/interface/versions.map)
  target_link_libraries(${target} PRIVATE steadyqn_releases ${ARGN})
  target_link_options(${target} PRIVATE -Wl,--version-script=${versions})
  set_target_properties(${target} PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION 1.0 LINK_DEPENDS ${versions} INSTALL_RPATH_USE_LINK_PATH ON)
endfunction()

# Shared, so that its users need neither OpenMP nor the CUDA Toolkit to link.
add_library(steadyqn SHARED)
steadyqn_make_shared_library(steadyqn steadyqn_host steadyqn_device)
add_library(steadyqn::steadyqn ALIAS steadyqn)
target_include_directories(steadyqn PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(steadyqn PUBLIC cxx_std_17)
if(SKBUILD)
  set_target_properties(steadyqn PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
