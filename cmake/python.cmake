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
find_package(pybind11 2.10 CONFIG QUIET HINTS ${pybind11_hint})
set(newer_pybind11 "Run `${Python_EXECUTABLE} -m pip install 'pybind11>=2.12'` and configure again in \
an empty build folder, or use scripts/setup, which does both.")
if(NOT pybind11_FOUND)
  message(FATAL_ERROR "gr-dam needs pybind11 2.10 or later (Ubuntu 22.04 has 2.9). ${newer_pybind11}")
endif()

# Before 2.12, pybind11 misreads NumPy 2's arrays with no error.
execute_process(COMMAND ${Python_EXECUTABLE} -c "import numpy; print(numpy.__version__)"
  OUTPUT_VARIABLE numpy_version OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(pybind11_VERSION VERSION_LESS 2.12 AND numpy_version VERSION_GREATER_EQUAL 2)
  message(FATAL_ERROR
    "pybind11 ${pybind11_VERSION} gives wrong numbers with NumPy ${numpy_version}. ${newer_pybind11}")
endif()
