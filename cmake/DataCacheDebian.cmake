# `cpack` makes one Debian package of all that is installed.

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The DataCache project" CACHE STRING "The Debian package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION "The libraries, their headers and the datacache command.")
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS "${CMAKE_CURRENT_LIST_DIR}/debian_layout.cmake")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)

# dpkg-shlibdeps finds what the binaries load. To that, add what users of a static library must link.
set(depends "")
get_property(libraries GLOBAL PROPERTY DATACACHE_LIBRARIES)
foreach(library IN LISTS libraries)
    get_target_property(type ${library} TYPE)
    if(type STREQUAL "STATIC_LIBRARY")
        get_property(packages TARGET ${library} PROPERTY DATACACHE_DEBIAN_PACKAGES)
        list(APPEND depends pkg-config ${packages})
    endif()
endforeach()
if(DATACACHE_PYTHON)
    set(CPACK_DEBIAN_PACKAGE_RECOMMENDS python3-numpy)
endif()
list(REMOVE_DUPLICATES depends)
list(JOIN depends ", " CPACK_DEBIAN_PACKAGE_DEPENDS)

include(CPack)
