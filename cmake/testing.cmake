# SPDX-License-Identifier: GPL-3.0-or-later
# ctest runs pytest on a copy of this build, installed under the build folder.
enable_testing()
set(stage ${PROJECT_BINARY_DIR}/stage)
add_test(NAME stage COMMAND ${CMAKE_COMMAND} -E env DESTDIR=${stage}
  ${CMAKE_COMMAND} -DCMAKE_INSTALL_PREFIX=/prefix -DCMAKE_INSTALL_COMPONENT=Unspecified
  -P ${PROJECT_BINARY_DIR}/cmake_install.cmake)
add_test(NAME pytest COMMAND ${Python_EXECUTABLE} -m pytest -q -p no:cacheprovider
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
set_tests_properties(stage PROPERTIES FIXTURES_SETUP staged)
set_tests_properties(pytest PROPERTIES FIXTURES_REQUIRED staged TIMEOUT 1800
  ENVIRONMENT_MODIFICATION "PYTHONPATH=path_list_prepend:${stage}/prefix/${python_dir}")
