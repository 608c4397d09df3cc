# SPDX-License-Identifier: GPL-3.0-or-later
# Where everything goes, for a wheel and for `cmake --install`.

set(commands dam_estimate dam_loop dam_sweep)

if(SKBUILD)
  set(python_dir .)
  set(data_dir ${SKBUILD_DATA_DIR}/share)
else()
  # The folder under the prefix that the interpreter already searches, if there is one.
  execute_process(
    COMMAND ${Python_EXECUTABLE} ${PROJECT_SOURCE_DIR}/cmake/site_dir.py ${CMAKE_INSTALL_PREFIX}
    OUTPUT_VARIABLE site_dir OUTPUT_STRIP_TRAILING_WHITESPACE)
  set(GR_PYTHON_DIR "" CACHE STRING "Where gnuradio/dam goes, under the prefix; empty: automatic")
  set(python_dir ${site_dir})
  if(GR_PYTHON_DIR)
    set(python_dir ${GR_PYTHON_DIR})
  endif()
  set(data_dir ${CMAKE_INSTALL_DATADIR})
endif()

install(TARGETS _kernel LIBRARY DESTINATION ${python_dir}/gnuradio/dam)
install(DIRECTORY python/dam DESTINATION ${python_dir}/gnuradio FILES_MATCHING
  PATTERN "*.py" PATTERN "*.pyi" PATTERN "py.typed" PATTERN "*.npz" PATTERN "*.csv" PATTERN "*.md"
  PATTERN "__pycache__" EXCLUDE PATTERN "bindings" EXCLUDE)
install(DIRECTORY grc/ DESTINATION ${data_dir}/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION ${data_dir}/gnuradio/examples/dam
  FILES_MATCHING PATTERN "*.grc" PATTERN "my_methods.py" PATTERN "__pycache__" EXCLUDE)

if(SKBUILD)
  return()
endif()

foreach(command ${commands})
  configure_file(cmake/command.in bin/${command} @ONLY)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/${command} DESTINATION ${CMAKE_INSTALL_BINDIR})
endforeach()
install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS gnuradio-dam ARCHIVE DESTINATION ${CMAKE_INSTALL_LIBDIR})
install(FILES README.md LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

configure_file(cmake/advise.cmake.in advise.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/advise.cmake)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${PROJECT_BINARY_DIR}/uninstall.cmake)

include(cmake/testing.cmake)
include(cmake/packaging.cmake)
