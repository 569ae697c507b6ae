# Uses an installed DINGO (-DCMAKE_PREFIX_PATH=...), or builds one from git (-DDINGO_URL=...).
cmake_minimum_required(VERSION 3.22)
project(Fit CXX)

if(DINGO_URL)
  include(FetchContent)
  FetchContent_Declare(Dingo GIT_REPOSITORY "${DINGO_URL}" GIT_TAG main)
  FetchContent_MakeAvailable(Dingo)
else()
  find_package(Dingo REQUIRED)
endif()

add_executable(fit fit.cpp)
target_link_libraries(fit PRIVATE Dingo::dingo)
