# Fetches DataCache from REPOSITORY, and checks that it is a good guest in another project's build.
cmake_minimum_required(VERSION 3.22)
project(subproject LANGUAGES CXX)
include(CTest)

set(watched BUILD_SHARED_LIBS BUILD_TESTING CMAKE_BUILD_TYPE CMAKE_CXX_FLAGS CMAKE_CXX_STANDARD
    CMAKE_EXE_LINKER_FLAGS CMAKE_MODULE_PATH CMAKE_POSITION_INDEPENDENT_CODE CMAKE_RUNTIME_OUTPUT_DIRECTORY
    CPACK_GENERATOR)
foreach(name IN LISTS watched)
    set(before_${name} "${${name}}")
endforeach()

include(FetchContent)
FetchContent_Declare(datacache GIT_REPOSITORY "${REPOSITORY}" GIT_TAG main)
FetchContent_MakeAvailable(datacache)

foreach(name IN LISTS watched)
    if(NOT "${${name}}" STREQUAL "${before_${name}}")
        message(FATAL_ERROR "DataCache changed ${name}.")
    endif()
endforeach()

function(expect_only_the_core folder)
    get_property(targets DIRECTORY "${folder}" PROPERTY BUILDSYSTEM_TARGETS)
    list(REMOVE_ITEM targets datacache)
    if(targets)
        message(FATAL_ERROR "DataCache added more than its core: ${targets}")
    endif()

    get_property(children DIRECTORY "${folder}" PROPERTY SUBDIRECTORIES)
    foreach(child IN LISTS children)
        expect_only_the_core("${child}")
    endforeach()
endfunction()
expect_only_the_core("${datacache_SOURCE_DIR}")

get_target_property(options datacache INTERFACE_COMPILE_OPTIONS)
if(options)
    message(FATAL_ERROR "DataCache passes on compiler options: ${options}")
endif()

add_subdirectory("${datacache_SOURCE_DIR}/examples/quickstart" quickstart)
