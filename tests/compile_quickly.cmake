# GoogleTest's templates take longer to compile than most tests, so the tests share that work.
# CMAKE_DISABLE_PRECOMPILE_HEADERS=ON compiles each file on its own, which suits ccache and small edits.

# The tests take longer to optimize than to run.
string(REPLACE "-O3" "-O1" CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

# Gives TARGET the precompiled header of OWNER, which is a library and so was compiled with -fPIC.
function(reuse_header target owner)
  set_target_properties(${target} PROPERTIES PRECOMPILE_HEADERS_REUSE_FROM ${owner})
  target_compile_options(${target} PRIVATE -fPIC)
endfunction()

# Compiles TARGET's sources in batches. Within a batch `namespace rig` is another namespace in each source, so
# their names cannot collide. The headers that declare the real one come first: the further arguments, and those
# of support/.
function(join_tests target)
  if(CMAKE_DISABLE_PRECOMPILE_HEADERS)
    return()
  endif()
  file(GLOB headers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/tests/support/*.hpp)
  set(before "")
  foreach(header ${ARGN} ${headers})
    string(APPEND before "#include \"${header}\"\n")
  endforeach()
  string(APPEND before "namespace rig::THIS_FILE { using namespace ::rig; }\n#define rig rig::THIS_FILE")
  set_target_properties(${target} PROPERTIES
    UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 9 UNITY_BUILD_UNIQUE_ID THIS_FILE
    UNITY_BUILD_CODE_BEFORE_INCLUDE "${before}" UNITY_BUILD_CODE_AFTER_INCLUDE "#undef rig")
  # GCC takes an included source for a header, whose classes should not use anonymous types.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()
