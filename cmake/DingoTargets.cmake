# Helpers shared by the library, the command and the tests.

# Sets `variable` to the C++ sources under the given folders, so that a new file needs no edit here.
function(dingo_sources variable)
  list(TRANSFORM ARGN APPEND "/*.cpp" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${patterns})
  set(${variable} ${sources} PARENT_SCOPE)
endfunction()

function(dingo_warnings target)
  target_compile_options(${target} PRIVATE -Wall -Wextra)
endfunction()

# LibTorch's headers take far longer to parse than our code does.
function(dingo_precompile target)
  target_precompile_headers(${target} PRIVATE
    <ATen/ATen.h> <torch/nn/module.h> <filesystem> <map> <span>)
endfunction()
