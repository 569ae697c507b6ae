# `cmake --install` and the CPack archive. The tree can be moved as a whole. LibTorch is not copied
# into it: it is looked for where the build found it, after LD_LIBRARY_PATH.

include(CMakePackageConfigHelpers)

set(dingo_package_dir lib/cmake/Dingo)

set_target_properties(dingo PROPERTIES INSTALL_RPATH "$ORIGIN" INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS dingo EXPORT DingoExports LIBRARY DESTINATION lib)
install(DIRECTORY dingo/ solvers baselines DESTINATION include/dingo FILES_MATCHING PATTERN "*.h")

install(EXPORT DingoExports NAMESPACE Dingo:: DESTINATION ${dingo_package_dir})
configure_file(cmake/DingoConfig.cmake.in package/DingoConfig.cmake @ONLY)
write_basic_package_version_file("${PROJECT_BINARY_DIR}/package/DingoConfigVersion.cmake"
                                 COMPATIBILITY SameMinorVersion)
install(FILES cmake/FindLibTorch.cmake
              "${PROJECT_BINARY_DIR}/package/DingoConfig.cmake"
              "${PROJECT_BINARY_DIR}/package/DingoConfigVersion.cmake"
        DESTINATION ${dingo_package_dir})

if(TARGET dingo_command)
  set_target_properties(dingo_command PROPERTIES
    INSTALL_RPATH "$ORIGIN/../lib" INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS dingo_command dingo_mkl_dispatch RUNTIME DESTINATION bin LIBRARY DESTINATION lib)
  install(DIRECTORY experiments/plot experiments/bench DESTINATION share/dingo
          FILES_MATCHING PATTERN "*.py" PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY configs DESTINATION share/dingo FILES_MATCHING PATTERN "*.yaml")
endif()
install(DIRECTORY examples DESTINATION share/dingo
        REGEX "/examples/.*(build|results|__pycache__|\\.pt)$" EXCLUDE)
install(FILES LICENSE DESTINATION share/dingo)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  string(TOLOWER "dingo-${PROJECT_VERSION}-${CMAKE_SYSTEM_NAME}-${CMAKE_SYSTEM_PROCESSOR}"
         CPACK_PACKAGE_FILE_NAME)
  set(CPACK_SOURCE_GENERATOR "")
  include(CPack)
endif()
