# SPDX-License-Identifier: GPL-3.0-or-later
# Finds the interpreter to build for, and pybind11.

if(NOT SKBUILD AND NOT Python_EXECUTABLE)
  # The python3 on PATH is often not the one that has GNU Radio.
  execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/find-python
    OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed ERROR_QUIET)
  if(failed)
    message(STATUS "No Python with GNU Radio found: the maths will work, the blocks will not")
  else()
    set(Python_EXECUTABLE ${found} CACHE FILEPATH "The interpreter to build for")
  endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

execute_process(COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir
  OUTPUT_VARIABLE pybind11_hint OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_package(pybind11 2.10 CONFIG REQUIRED HINTS ${pybind11_hint})
