# Run by cpack on the staged tree: under /usr, Debian's Python looks only in lib/python3/dist-packages.

set(lib "${CPACK_TEMPORARY_DIRECTORY}${CPACK_PACKAGING_INSTALL_PREFIX}/lib")
file(GLOB site_packages "${lib}/python3.*/*-packages")
if(site_packages)
    file(MAKE_DIRECTORY "${lib}/python3")
    file(RENAME "${site_packages}" "${lib}/python3/dist-packages")
    cmake_path(GET site_packages PARENT_PATH emptied)
    file(REMOVE_RECURSE "${emptied}")
endif()
