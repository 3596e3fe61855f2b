# The library is assembled from object libraries, so that the tests can swap the CUDA part for an emulated one.
file(GLOB core_sources CONFIGURE_DEPENDS
  backend/*.cpp checkpoint/*.cpp cpu/*.cpp initial/*.cpp interface/*.cpp method/*.cpp session/*.cpp setup/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "/(passes|releases)\\.cpp$")  # these are compiled below
add_library(steadyqn_core OBJECT ${core_sources})
target_compile_definitions(steadyqn_core PRIVATE STEADYQN_VERSION="${PROJECT_VERSION}")
target_link_libraries(steadyqn_core PRIVATE steadyqn_flags OpenMP::OpenMP_CXX)

add_library(steadyqn_host INTERFACE)
target_link_libraries(steadyqn_host INTERFACE steadyqn_flags $<TARGET_OBJECTS:steadyqn_core> OpenMP::OpenMP_CXX ${CMAKE_DL_LIBS})

function(steadyqn_add_passes instructions bytes)
  set(target steadyqn_${instructions})
  add_library(${target} OBJECT cpu/passes.cpp)
  target_compile_definitions(${target} PRIVATE STEADYQN_PASSES=${instructions}_passes STEADYQN_SIMD_BYTES=${bytes})
  # Optimized in every build type, because flattening needs it.
  target_compile_options(${target} PRIVATE $<IF:$<BOOL:${STEADYQN_SANITIZE}>,-O1,-O2> -ffp-contract=fast ${ARGN})
  target_link_libraries(${target} PRIVATE steadyqn_flags)
  target_link_libraries(steadyqn_host INTERFACE $<TARGET_OBJECTS:${target}>)
  add_dependencies(steadyqn_host ${target})
endfunction()

add_dependencies(steadyqn_host steadyqn_core)
steadyqn_add_passes(portable 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  steadyqn_add_passes(avx2 32 -mavx2 -mfma -mf16c)
  steadyqn_add_passes(avx512 64 -mavx512f -mfma -mf16c)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  steadyqn_add_passes(neon 16 -DSTEADYQN_NEON)
endif()

if(steadyqn_has_cuda)
  file(GLOB device_sources CONFIGURE_DEPENDS cuda/*.cu)
  add_library(steadyqn_device OBJECT ${device_sources} cuda/cublas_library.cpp)
  target_link_libraries(steadyqn_device PUBLIC CUDA::cudart_static)
  target_compile_definitions(steadyqn_device PRIVATE STEADYQN_TOOLKIT_LIBRARIES="${CUDAToolkit_LIBRARY_DIR}")
  if(STEADYQN_WERROR)
    target_compile_options(steadyqn_device PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:-Xptxas=--warn-on-spills,--warn-on-local-memory-usage>)
  endif()
else()
  add_library(steadyqn_device OBJECT cuda/absent.cpp)
endif()
target_link_libraries(steadyqn_device PRIVATE steadyqn_flags)

# Shared, so that its users need neither OpenMP nor the CUDA Toolkit to link.
add_library(steadyqn SHARED interface/releases.cpp)
add_library(steadyqn::steadyqn ALIAS steadyqn)
target_link_libraries(steadyqn PRIVATE steadyqn_host steadyqn_device)
target_include_directories(steadyqn PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(steadyqn PUBLIC cxx_std_17)
# The soname stays that of the first release, and symbol versions keep its programs running.
target_link_options(steadyqn PRIVATE -Wl,--version-script=${CMAKE_CURRENT_SOURCE_DIR}/interface/versions.map)
set_target_properties(steadyqn PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION 1.0
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/interface/versions.map
  INSTALL_RPATH_USE_LINK_PATH ON)
if(SKBUILD)
  set_target_properties(steadyqn PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
