# Helpers shared by the library, the command and the tests.

# Sets `variable` to the C++ sources under the given folders, so that a new file needs no edit here.
function(dingo_sources variable)
  list(TRANSFORM ARGN APPEND "/*.cpp" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${patterns})
  set(${variable} ${sources} PARENT_SCOPE)
endfunction()

# Sets `variable` to the lines of a file, without its comments.
function(dingo_read_lines variable file)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/${file}")
  file(STRINGS "${PROJECT_SOURCE_DIR}/${file}" lines REGEX "^[^#]")
  set(${variable} ${lines} PARENT_SCOPE)
endfunction()

function(dingo_warnings target)
  target_compile_options(${target} PRIVATE -Wall -Wextra)
endfunction()

# LibTorch's headers take far longer to parse than our code does.
function(dingo_precompile target)
  target_precompile_headers(${target} PRIVATE
    <ATen/ATen.h> <torch/nn/module.h> <filesystem> <map> <span>)
endfunction()

# Each file pays for LibTorch's inline code again, so a folder is compiled as one unit. Files with
# flags of their own stand alone, as do those that Highway includes once for each instruction set.
function(dingo_unite_folders target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  get_target_property(sources ${target} SOURCES)
  list(FILTER sources INCLUDE REGEX "\\.cpp$")
  list(FILTER sources EXCLUDE REGEX "_kernels\\.cpp$")
  foreach(source IN LISTS sources)
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(GET folder FILENAME name)
    set_source_files_properties("${source}" PROPERTIES UNITY_GROUP "${name}")
  endforeach()
endfunction()
