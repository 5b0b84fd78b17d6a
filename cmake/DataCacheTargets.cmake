# How every target of the project is set up.

option(DATACACHE_WERROR "Treat compiler warnings as errors" OFF)

# Strict warnings, and the source root as the base of private includes.
function(datacache_configure target)
    target_compile_features(${target} PUBLIC cxx_std_20)
    target_include_directories(${target} PRIVATE "${PROJECT_SOURCE_DIR}")
    target_compile_options(${target} PRIVATE
        -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wsign-conversion -Wold-style-cast
        -Wnon-virtual-dtor -Woverloaded-virtual $<$<BOOL:${DATACACHE_WERROR}>:-Werror>)
    set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF)
endfunction()

# The core ("datacache") or a component, known to users as datacache::<name>.
function(datacache_add_library name)
    set(target datacache)
    if(NOT name STREQUAL "datacache")
        set(target datacache_${name})
    endif()

    add_library(${target} ${ARGN})
    add_library(datacache::${name} ALIAS ${target})
    datacache_configure(${target})
    set_target_properties(${target} PROPERTIES
        EXPORT_NAME ${name}
        POSITION_INDEPENDENT_CODE ON
        CXX_VISIBILITY_PRESET hidden
        VISIBILITY_INLINES_HIDDEN ON)
endfunction()

# Publishes the calling folder's include/ as part of a target.
function(datacache_public_headers target)
    target_include_directories(${target} PUBLIC "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>")
endfunction()
