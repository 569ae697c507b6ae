cmake_minimum_required(VERSION 3.22)
project(Dingo VERSION 0.1.0 LANGUAGES C CXX
        DESCRIPTION "Distributed second-order optimisation on LibTorch")

option(DINGO_BUILD_COMMAND "Build the dingo command" ${PROJECT_IS_TOP_LEVEL})
option(DINGO_BUILD_PYTHON "Build the Python package with the command, if LibTorch is a wheel's" ON)
option(DINGO_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
  endif()
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
  set(CMAKE_LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib")
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

list(APPEND CMAKE_MODULE_PATH "${PROJECT_SOURCE_DIR}/cmake")
include(DingoTargets)
include(DingoDependencies)
if(SKBUILD)
  execute_process(COMMAND "${Python_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/python/torch_for_build.py"
                  OUTPUT_VARIABLE LibTorch_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
find_package(LibTorch 2.0 REQUIRED)
if(SKBUILD)
  # This keeps torch's folders out of the RPATH. `import torch` loads its libraries, and the copy
  # that the build uses may soon be gone.
  cmake_path(GET LibTorch_ROOT PARENT_PATH wheels)
  file(GLOB torch_folders "${LibTorch_ROOT}/lib" "${wheels}/nvidia/*/lib")
  list(APPEND CMAKE_PLATFORM_IMPLICIT_LINK_DIRECTORIES ${torch_folders})
endif()

# Every header is included as <dingo/...>, here as in the installed package.
set(include_dir "${PROJECT_BINARY_DIR}/include")
file(MAKE_DIRECTORY "${include_dir}/dingo")
foreach(folder solvers baselines)
  file(CREATE_LINK "${PROJECT_SOURCE_DIR}/${folder}" "${include_dir}/dingo/${folder}" SYMBOLIC)
endforeach()

# A released header that has moved gets a forwarder in its old place.
set(forwarder_dir "${PROJECT_BINARY_DIR}/forwarders")
dingo_read_lines(moves compat/moved_headers.txt)
foreach(move IN LISTS moves)
  string(REGEX MATCH "(.*) (.*)" move "${move}")
  file(CONFIGURE OUTPUT "${forwarder_dir}/dingo/${CMAKE_MATCH_1}"
       CONTENT "#pragma once\n\n#include \"dingo/${CMAKE_MATCH_2}\"\n")
endforeach()

include(DingoData)

# One shared library, so that the command and its plugins see the same registries.
dingo_sources(sources solvers dingo baselines compat)
list(REMOVE_ITEM sources ${data_sources})
add_library(dingo SHARED ${sources} $<TARGET_OBJECTS:dingo_data>)
add_library(Dingo::dingo ALIAS dingo)
target_compile_features(dingo PUBLIC cxx_std_20)
target_include_directories(dingo PUBLIC
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>" "$<BUILD_INTERFACE:${include_dir}>"
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/compat>" "$<BUILD_INTERFACE:${forwarder_dir}>"
  "$<INSTALL_INTERFACE:include>")
target_link_libraries(dingo PUBLIC LibTorch::LibTorch
                            PRIVATE hwy::hwy ${dingo_data_libraries})
# at::parallel_for is inline OpenMP, which must use the runtime that LibTorch itself loads.
find_library(DINGO_TORCH_OPENMP libgomp.so.1 PATHS "${LibTorch_ROOT}/lib" NO_DEFAULT_PATH)
if(DINGO_TORCH_OPENMP AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  target_compile_options(dingo PRIVATE ${OpenMP_CXX_FLAGS})
  target_link_libraries(dingo PRIVATE "${DINGO_TORCH_OPENMP}")
else()
  target_link_libraries(dingo PRIVATE OpenMP::OpenMP_CXX)
endif()
# RPATH, unlike RUNPATH, comes before LD_LIBRARY_PATH, where `module load cuda` puts libraries that
# LibTorch was not built with. A program must do the same, since it loads LibTorch first.
target_link_options(dingo PUBLIC "LINKER:--disable-new-dtags")
set_source_files_properties(dingo/derivatives/tuned/product_kernels.cpp PROPERTIES
  COMPILE_OPTIONS -falign-loops=64 SKIP_PRECOMPILE_HEADERS ON)
dingo_warnings(dingo)
dingo_precompile(dingo)
dingo_unite_folders(dingo)
include(DingoTransports)

if(DINGO_BUILD_COMMAND)
  add_subdirectory(experiments)
  if(DINGO_BUILD_PYTHON)
    add_subdirectory(python)
  endif()
endif()
if(DINGO_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
include(DingoPackage)
