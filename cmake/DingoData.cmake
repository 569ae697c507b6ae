# The readers and the core utilities know nothing of LibTorch, so they compile quickly and can be
# fuzzed on their own.
dingo_sources(data_sources dingo/core dingo/data compat/dingo/data)
set(dingo_data_libraries LibArchive::LibArchive ZLIB::ZLIB)
add_library(dingo_data OBJECT ${data_sources})
target_include_directories(dingo_data PUBLIC "${PROJECT_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}/compat")
target_link_libraries(dingo_data PUBLIC ${dingo_data_libraries})
target_compile_definitions(dingo_data PRIVATE ZLIB_CONST)
dingo_warnings(dingo_data)
dingo_unite_folders(dingo_data)
