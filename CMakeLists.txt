# SPDX-License-Identifier: GPL-3.0-or-later
# The one build: cmake runs it directly, and pip runs it through scikit-build-core (SKBUILD).
cmake_minimum_required(VERSION 3.22)

file(STRINGS python/dam/version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-dam VERSION ${version} LANGUAGES CXX
        DESCRIPTION "Delay Alignment Modulation for GNU Radio")

option(DAM_IN_PLACE "Put the kernel in python/dam, to run from the checkout" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
include(cmake/python.cmake)

add_library(gnuradio-dam STATIC
  lib/vector/level_portable.cc lib/vector/level_avx2.cc lib/vector/level_avx512.cc
  lib/vector/dispatch.cc lib/beamform/beamform.cc lib/bomp/bomp.cc lib/refined/refine.cc
  lib/ldpc/ldpc.cc lib/stream/pulses.cc lib/stream/stream.cc lib/stream/symbols.cc
  lib/track/track.cc)
find_package(Threads REQUIRED)
target_link_libraries(gnuradio-dam PUBLIC Threads::Threads)
target_include_directories(gnuradio-dam PUBLIC include PRIVATE lib)
target_compile_features(gnuradio-dam PUBLIC cxx_std_17)
# Values are scaled near 1 and checked for NaN first, so complex products need no special cases.
target_compile_options(gnuradio-dam PRIVATE
  -Wall -Wextra -fopenmp-simd -ffp-contract=fast -fno-math-errno
  $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range -Wno-psabi>
  # Newer GCCs leave a loop with one running sum unfused, and a stream's cuts would then change bits.
  $<$<CXX_COMPILER_ID:GNU>:--param=avoid-fma-max-bits=0>)
set_target_properties(gnuradio-dam PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)

pybind11_add_module(_kernel NO_EXTRAS python/dam/bindings/kernel.cc)
target_link_libraries(_kernel PRIVATE gnuradio-dam)
if(DAM_IN_PLACE)
  set_target_properties(_kernel PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_SOURCE_DIR}/python/dam)
endif()

include(cmake/install.cmake)
