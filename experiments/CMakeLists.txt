set(DINGO_PYTHON python3 CACHE STRING "The Python for figures, downloads, the benchmark and the Python package")

# The parts that need no LibTorch, whose own fmt headers would shadow those of spdlog.
dingo_sources(plain_sources document support fetch)
add_library(dingo_plain OBJECT ${plain_sources})
target_include_directories(dingo_plain PRIVATE "${PROJECT_SOURCE_DIR}")
target_compile_definitions(dingo_plain PRIVATE CXXOPTS_NO_REGEX DINGO_PYTHON="${DINGO_PYTHON}")
target_link_libraries(dingo_plain PRIVATE
  $<IF:$<TARGET_EXISTS:yaml-cpp::yaml-cpp>,yaml-cpp::yaml-cpp,yaml-cpp>
  nlohmann_json::nlohmann_json spdlog::spdlog cxxopts::cxxopts LibArchive::LibArchive)

# The command's program and the Python package both hold these.
dingo_sources(sources config results run pool commands)
add_library(dingo_experiments OBJECT ${sources})
target_compile_definitions(dingo_experiments PRIVATE DINGO_VERSION="${PROJECT_VERSION}")
target_link_libraries(dingo_experiments PUBLIC dingo nlohmann_json::nlohmann_json ${CMAKE_DL_LIBS})
dingo_precompile(dingo_experiments)
target_precompile_headers(dingo_experiments PRIVATE <nlohmann/json.hpp>)

add_executable(dingo_command main.cpp mkl_dispatch.cpp)
target_link_options(dingo_command PRIVATE
  "LINKER:--dynamic-list=${CMAKE_CURRENT_SOURCE_DIR}/mkl_dispatch.list")
set_target_properties(dingo_command PROPERTIES
  OUTPUT_NAME dingo RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")
target_link_libraries(dingo_command PRIVATE dingo_experiments dingo_plain)

foreach(target dingo_plain dingo_experiments)
  dingo_warnings(${target})
  dingo_unite_folders(${target})
  # Nothing here is timed, and this halves the time to compile it.
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-Og>)
  # Exported, their slow copies of inline functions would replace those of the libraries.
  set_target_properties(${target} PROPERTIES VISIBILITY_INLINES_HIDDEN ON)
endforeach()

add_library(dingo_mkl_dispatch MODULE mkl_dispatch.cpp)
target_include_directories(dingo_mkl_dispatch SYSTEM PRIVATE
  $<TARGET_PROPERTY:LibTorch::LibTorch,INTERFACE_INCLUDE_DIRECTORIES>)
target_link_libraries(dingo_mkl_dispatch PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(dingo_mkl_dispatch PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib")
add_dependencies(dingo_command dingo_mkl_dispatch)

# The command finds its Python programs in ../share/dingo, here as in the installed package.
file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/share/dingo")
foreach(folder plot report table bench fetch paper hosts doctor)
  file(CREATE_LINK "${CMAKE_CURRENT_SOURCE_DIR}/${folder}"
       "${PROJECT_BINARY_DIR}/share/dingo/${folder}" SYMBOLIC)
endforeach()
