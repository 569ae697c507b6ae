# Finds LibTorch 2.x and defines LibTorch::LibTorch.
#
# The libraries are imported directly because find_package(Torch) on a CUDA build fails where no
# CUDA toolkit is installed. LibTorch_ROOT (a variable, or LIBTORCH in the environment) names an
# unpacked LibTorch or a wheel's `torch` folder; without it, Python is asked for its `torch`.
#
# Sets LibTorch_ROOT, LibTorch_VERSION and LibTorch_HAS_CUDA.

if(NOT LibTorch_ROOT AND DEFINED ENV{LIBTORCH})
  set(LibTorch_ROOT "$ENV{LIBTORCH}")
endif()
if(NOT LibTorch_ROOT)
  find_program(LibTorch_PYTHON NAMES python3 python)
  execute_process(
    COMMAND "${LibTorch_PYTHON}" -c
            "import importlib.util as u; print(u.find_spec('torch').submodule_search_locations[0])"
    OUTPUT_VARIABLE LibTorch_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()

find_path(LibTorch_INCLUDE_DIR torch/csrc/api/include/torch/version.h
          HINTS "${LibTorch_ROOT}/include")
foreach(name torch_cpu c10 torch_cuda c10_cuda)
  find_library(LibTorch_${name}_LIBRARY ${name} HINTS "${LibTorch_ROOT}/lib")
endforeach()
if(LibTorch_INCLUDE_DIR)
  file(READ "${LibTorch_INCLUDE_DIR}/torch/csrc/api/include/torch/version.h" _header)
  if(EXISTS "${LibTorch_INCLUDE_DIR}/torch/headeronly/version.h")
    file(READ "${LibTorch_INCLUDE_DIR}/torch/headeronly/version.h" _header)
  endif()
  string(REGEX MATCH "\"([0-9]+\\.[0-9]+\\.[0-9]+)" _header "${_header}")
  set(LibTorch_VERSION "${CMAKE_MATCH_1}")
endif()

set(_advice "Run scripts/setup, or pass -DLibTorch_ROOT=/path/to/libtorch.")
if(LibTorch_c10_LIBRARY)
  # The name of a function that returns a std::string shows the ABI.
  file(STRINGS "${LibTorch_c10_LIBRARY}" LibTorch_CXX11_ABI REGEX "c106Device3strB5cxx11" LIMIT_COUNT 1)
  if(NOT LibTorch_CXX11_ABI)
    string(CONCAT _advice "${LibTorch_c10_LIBRARY} has the pre-C++11 ABI, unlike the system's "
                          "libraries. Use torch 2.7 or later, or a cxx11-abi LibTorch.")
  endif()
endif()

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(LibTorch
  REQUIRED_VARS LibTorch_torch_cpu_LIBRARY LibTorch_c10_LIBRARY LibTorch_INCLUDE_DIR
                LibTorch_CXX11_ABI
  VERSION_VAR LibTorch_VERSION
  REASON_FAILURE_MESSAGE "${_advice}")

if(LibTorch_FOUND AND NOT TARGET LibTorch::LibTorch)
  add_library(LibTorch::LibTorch INTERFACE IMPORTED GLOBAL)
  target_include_directories(LibTorch::LibTorch INTERFACE
    "${LibTorch_INCLUDE_DIR}" "${LibTorch_INCLUDE_DIR}/torch/csrc/api/include")
  target_link_libraries(LibTorch::LibTorch INTERFACE
    "${LibTorch_torch_cpu_LIBRARY}" "${LibTorch_c10_LIBRARY}")
endif()
if(LibTorch_torch_cuda_LIBRARY AND LibTorch_c10_cuda_LIBRARY)
  set(LibTorch_HAS_CUDA ON)
else()
  set(LibTorch_HAS_CUDA OFF)
endif()
