# `cmake --install` and the CPack archive. The tree can be moved as a whole. Other libraries are not
# copied into it: they are looked for where the build found them, and then on LD_LIBRARY_PATH.

include(CMakePackageConfigHelpers)

set(dingo_package_dir lib/cmake/Dingo)

set_target_properties(dingo PROPERTIES INSTALL_RPATH "$ORIGIN")
install(TARGETS dingo EXPORT DingoExports LIBRARY DESTINATION lib)
# A header is internal unless this list names it.
dingo_read_lines(public_headers cmake/public_headers.txt)
install(DIRECTORY "${forwarder_dir}/" DESTINATION include)
foreach(header IN LISTS public_headers)
  string(REGEX REPLACE "^(compat/)?dingo/" "" installed "${header}")
  get_filename_component(folder "include/dingo/${installed}" DIRECTORY)
  install(FILES "${header}" DESTINATION "${folder}")
endforeach()

install(EXPORT DingoExports NAMESPACE Dingo:: DESTINATION ${dingo_package_dir})
configure_file(cmake/DingoConfig.cmake.in package/DingoConfig.cmake @ONLY)
write_basic_package_version_file("${PROJECT_BINARY_DIR}/package/DingoConfigVersion.cmake"
                                 COMPATIBILITY SameMinorVersion)
install(FILES cmake/FindLibTorch.cmake
              "${PROJECT_BINARY_DIR}/package/DingoConfig.cmake"
              "${PROJECT_BINARY_DIR}/package/DingoConfigVersion.cmake"
        DESTINATION ${dingo_package_dir})

if(TARGET dingo_command)
  set_target_properties(dingo_command PROPERTIES INSTALL_RPATH "$ORIGIN/../lib")
  if(SKBUILD)
    install(PROGRAMS python/dingo.sh DESTINATION bin RENAME dingo)
  else()
    install(TARGETS dingo_command RUNTIME DESTINATION bin)
  endif()
  install(TARGETS dingo_mkl_dispatch LIBRARY DESTINATION lib)
  install(DIRECTORY experiments/plot experiments/report experiments/table experiments/bench experiments/fetch
                    experiments/paper experiments/hosts experiments/doctor DESTINATION share/dingo
          FILES_MATCHING REGEX "\\.(py|html|css|js)$" PATTERN __pycache__ EXCLUDE)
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
