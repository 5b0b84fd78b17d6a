# Installs the libraries and the command, the CMake package and the .pc files.

include(CMakePackageConfigHelpers)

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/datacache")
set(generated "${PROJECT_BINARY_DIR}/package")
get_property(libraries GLOBAL PROPERTY DATACACHE_LIBRARIES)

# The project's own libraries that a user of `target` also needs. A shared library holds its static ones.
function(datacache_needed_libraries target result)
    get_target_property(type ${target} TYPE)
    get_target_property(linked ${target} LINK_LIBRARIES)
    set(needed "")
    foreach(library IN LISTS libraries)
        get_target_property(name ${library} EXPORT_NAME)
        get_target_property(library_type ${library} TYPE)
        if((library IN_LIST linked OR datacache::${name} IN_LIST linked)
           AND (type STREQUAL "STATIC_LIBRARY" OR library_type STREQUAL "SHARED_LIBRARY"))
            list(APPEND needed ${library})
        endif()
    endforeach()
    set(${result} ${needed} PARENT_SCOPE)
endfunction()

function(datacache_install_library target)
    get_target_property(name ${target} EXPORT_NAME)
    get_target_property(type ${target} TYPE)
    datacache_needed_libraries(${target} needed)
    list(TRANSFORM needed REPLACE "^datacache_" "" OUTPUT_VARIABLE components)

    # Users of a static library link its dependencies themselves, so the .pc file has them without --static.
    foreach(part packages modules libs)
        set(${part} "")
        if(type STREQUAL "STATIC_LIBRARY")
            string(TOUPPER DATACACHE_${part} property)
            get_property(${part} TARGET ${target} PROPERTY ${property})
        endif()
    endforeach()
    if(type STREQUAL "STATIC_LIBRARY" AND name STREQUAL "c")
        set(runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
        list(REMOVE_ITEM runtime ${CMAKE_C_IMPLICIT_LINK_LIBRARIES})
        list(TRANSFORM runtime PREPEND -l)
        list(APPEND libs ${runtime})
    endif()

    install(TARGETS ${target} EXPORT ${target} INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
    install(EXPORT ${target} NAMESPACE datacache:: FILE ${name}-targets.cmake DESTINATION "${package_folder}")
    configure_file(cmake/needs.cmake.in "${generated}/${name}-needs.cmake" @ONLY)
    install(FILES "${generated}/${name}-needs.cmake" DESTINATION "${package_folder}")

    string(REPLACE "_" "-" pc_name ${target})
    list(TRANSFORM needed REPLACE "_" "-")
    string(JOIN " " pc_requires ${needed} ${modules})
    string(JOIN " " pc_libs -l${target} ${libs} -pthread)
    configure_file(cmake/datacache.pc.in "${generated}/${pc_name}.pc" @ONLY)
    install(FILES "${generated}/${pc_name}.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
endfunction()

# Every installed path is relative to the file that holds it, so the tree can be moved.
cmake_path(RELATIVE_PATH CMAKE_INSTALL_PREFIX BASE_DIRECTORY "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig"
    OUTPUT_VARIABLE pc_to_prefix)
file(RELATIVE_PATH prefix_to_lib "${CMAKE_INSTALL_PREFIX}" "${CMAKE_INSTALL_FULL_LIBDIR}")
file(RELATIVE_PATH prefix_to_include "${CMAKE_INSTALL_PREFIX}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
file(RELATIVE_PATH bin_to_lib "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")

foreach(library IN LISTS libraries)
    datacache_install_library(${library})
endforeach()
if(TARGET datacache_command)
    install(TARGETS datacache_command)
endif()

if(BUILD_SHARED_LIBS)
    set_property(TARGET ${libraries} APPEND PROPERTY INSTALL_RPATH "$ORIGIN")
    if(TARGET datacache_command)
        set_property(TARGET datacache_command APPEND PROPERTY INSTALL_RPATH "$ORIGIN/${bin_to_lib}")
    endif()
endif()

write_basic_package_version_file("${generated}/datacache-config-version.cmake" COMPATIBILITY SameMinorVersion)
install(FILES cmake/datacache-config.cmake "${generated}/datacache-config-version.cmake"
    DESTINATION "${package_folder}")
install(FILES LICENSE DESTINATION "${CMAKE_INSTALL_DOCDIR}" RENAME copyright)
