# SPDX-License-Identifier: GPL-3.0-or-later
# `cpack` in the build folder makes a .deb. Configure with -DCMAKE_INSTALL_PREFIX=/usr to put it
# where Debian's own packages go.
math(EXPR next_minor "${Python_VERSION_MINOR} + 1")
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGING_INSTALL_PREFIX ${CMAKE_INSTALL_PREFIX})
set(CPACK_PACKAGE_CONTACT "gr-dam maintainers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION hamradio)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
string(JOIN ", " CPACK_DEBIAN_PACKAGE_DEPENDS
  "gnuradio (>= 3.10)" "python3 (>= 3.${Python_VERSION_MINOR})" "python3 (<< 3.${next_minor})"
  python3-numpy python3-scipy python3-matplotlib python3-h5py python3-threadpoolctl python3-tqdm)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS libopenblas0-pthread)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS python3-distributed)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
  ${PROJECT_SOURCE_DIR}/cmake/debian/postinst ${PROJECT_SOURCE_DIR}/cmake/debian/prerm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
