# The other libraries. All that are missing are named at once, with the ways to get them.

# After CMAKE_PREFIX_PATH, which Spack sets, and the system's folders.
list(APPEND CMAKE_SYSTEM_PREFIX_PATH $ENV{CONDA_PREFIX} "$ENV{HOME}/.local")

set(missing_libraries "")
set(missing_packages "")
macro(dingo_find debian_package name)
  find_package(${name} QUIET ${ARGN})
  if(NOT ${name}_FOUND)
    list(APPEND missing_libraries ${name})
    list(APPEND missing_packages ${debian_package})
  endif()
endmacro()

dingo_find(libomp-dev OpenMP COMPONENTS CXX)
dingo_find(libhwy-dev hwy CONFIG)
dingo_find(libarchive-dev LibArchive)
dingo_find(zlib1g-dev ZLIB)
if(DINGO_BUILD_COMMAND)
  dingo_find(libyaml-cpp-dev yaml-cpp)
  dingo_find(nlohmann-json3-dev nlohmann_json)
  dingo_find(libspdlog-dev spdlog)
  dingo_find(libcxxopts-dev cxxopts)
endif()
if(DINGO_BUILD_TESTS)
  dingo_find(catch2 Catch2)
  if(Catch2_VERSION VERSION_GREATER_EQUAL 3)
    target_include_directories(Catch2::Catch2 INTERFACE "${PROJECT_SOURCE_DIR}/tests/support/catch2_3")
  endif()
endif()
if(SKBUILD)
  dingo_find(python3-dev Python COMPONENTS Interpreter Development.Module)
endif()

if(missing_libraries)
  list(JOIN missing_libraries ", " missing_libraries)
  list(JOIN missing_packages " " missing_packages)
  message(FATAL_ERROR "Not found: ${missing_libraries}. On Debian or Ubuntu, run\n"
                      "  sudo apt-get install ${missing_packages}\n"
                      "Without root, install them in a conda environment, with Spack, or with\n"
                      "  scripts/unpack-libraries FOLDER\n"
                      "and then activate that environment or set CMAKE_PREFIX_PATH=FOLDER. "
                      "See docs/install.md.")
endif()
