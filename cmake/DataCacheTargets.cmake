# How every target of the project is set up.

# Strict warnings, and the source root as the base of private includes.
function(datacache_configure target)
    set(cxx_warnings -Wold-style-cast -Wnon-virtual-dtor -Woverloaded-virtual)
    target_compile_options(${target} PRIVATE
        -pthread -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wsign-conversion
        "$<$<COMPILE_LANGUAGE:CXX>:${cxx_warnings}>" $<$<BOOL:${DATACACHE_WERROR}>:-Werror>)
    if(CMAKE_SIZEOF_VOID_P EQUAL 4)
        target_compile_definitions(${target} PRIVATE _FILE_OFFSET_BITS=64)
        target_compile_options(${target} PRIVATE -Wno-psabi)
    endif()

    target_compile_features(${target} PRIVATE cxx_std_20)
    target_include_directories(${target} PRIVATE "${PROJECT_SOURCE_DIR}")
    set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF)
    set_property(GLOBAL APPEND PROPERTY DATACACHE_TARGETS ${target})
endfunction()

# Makes one translation unit of each folder's sources in each target, since most of a file's compile time goes
# on the same headers and templates as its neighbours'. So private names must differ within a folder.
function(datacache_unite_sources)
    get_property(targets GLOBAL PROPERTY DATACACHE_TARGETS)
    foreach(target IN LISTS targets)
        get_target_property(base ${target} SOURCE_DIR)
        get_target_property(sources ${target} SOURCES)
        list(FILTER sources INCLUDE REGEX "\\.cpp$")
        foreach(source IN LISTS sources)
            cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY "${base}" NORMALIZE)
            cmake_path(GET source PARENT_PATH folder)
            cmake_path(RELATIVE_PATH folder BASE_DIRECTORY "${PROJECT_SOURCE_DIR}")
            string(MAKE_C_IDENTIFIER "${folder}" name)
            set_property(SOURCE "${source}" TARGET_DIRECTORY ${target} PROPERTY UNITY_GROUP ${name})
        endforeach()

        # GCC takes an included source for a header, where a private type in a class would be a mistake.
        target_compile_options(${target} PRIVATE $<$<COMPILE_LANG_AND_ID:CXX,GNU>:-Wno-subobject-linkage>)
        set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
    endforeach()
endfunction()

# datacache_precompile(<target> [<header>...])
#
# Precompiles the standard headers that most files include, which otherwise take most of their compile time.
# Call it once the target has its sources: one with options of its own, such as -mavx2, is left out.
function(datacache_precompile target)
    set(headers algorithm array atomic chrono condition_variable filesystem functional map memory mutex
        optional span string string_view thread unordered_map vector ${ARGN})
    list(TRANSFORM headers REPLACE ".+" "$<$<COMPILE_LANGUAGE:CXX>:<\\0$<ANGLE-R>>")
    target_precompile_headers(${target} PRIVATE ${headers})

    get_target_property(folder ${target} SOURCE_DIR)
    get_target_property(sources ${target} SOURCES)
    foreach(source IN LISTS sources)
        cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY "${folder}")
        get_source_file_property(options "${source}" TARGET_DIRECTORY ${target} COMPILE_OPTIONS)
        if(options)
            set_property(SOURCE "${source}" TARGET_DIRECTORY ${target} PROPERTY SKIP_PRECOMPILE_HEADERS ON)
        endif()
    endforeach()
endfunction()

# datacache_add_library(<name> [C_INTERFACE] <source>...)
#
# The core (target datacache) or a component (target datacache_<name>), which users know as datacache::<name>.
# It is installed with its part of the CMake package and a .pc file. A C_INTERFACE needs no C++ of its users,
# and DATACACHE_C_SHARED rather than BUILD_SHARED_LIBS says whether it is shared.
function(datacache_add_library name)
    cmake_parse_arguments(PARSE_ARGV 1 arg C_INTERFACE "" "")
    set(target datacache)
    if(NOT name STREQUAL "datacache")
        set(target datacache_${name})
    endif()

    set(exports exports.map)
    if(arg_C_INTERFACE)
        set(exports exports_c.map)
        if(DATACACHE_C_SHARED)
            set(BUILD_SHARED_LIBS ON)
        endif()
    endif()

    add_library(${target} ${arg_UNPARSED_ARGUMENTS})
    add_library(datacache::${name} ALIAS ${target})
    set_property(GLOBAL APPEND PROPERTY DATACACHE_LIBRARIES ${target})
    datacache_configure(${target})
    if(TARGET datacache_internals)
        target_sources(datacache_internals PRIVATE $<TARGET_OBJECTS:${target}>)
    endif()
    if(NOT arg_C_INTERFACE)
        target_compile_features(${target} INTERFACE cxx_std_20)
    endif()

    # Static and shared builds compile alike, so a compiler cache serves one from the other.
    set_target_properties(${target} PROPERTIES
        EXPORT_NAME ${name}
        VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
        DEFINE_SYMBOL ""
        POSITION_INDEPENDENT_CODE ON
        CXX_VISIBILITY_PRESET hidden
        VISIBILITY_INLINES_HIDDEN ON
        LINK_DEPENDS "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/${exports}")
    target_link_options(${target} PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_FUNCTION_LIST_DIR}/${exports}")
endfunction()

# Publishes, as part of a target, the nearest include/ at or above the calling folder.
function(datacache_public_headers target)
    set(folder "${CMAKE_CURRENT_SOURCE_DIR}")
    while(NOT IS_DIRECTORY "${folder}/include")
        if(folder STREQUAL PROJECT_SOURCE_DIR)
            message(FATAL_ERROR "There is no include/ at or above ${CMAKE_CURRENT_SOURCE_DIR}.")
        endif()
        cmake_path(GET folder PARENT_PATH folder)
    endwhile()

    target_include_directories(${target} PUBLIC "$<BUILD_INTERFACE:${folder}/include>")
    if(DATACACHE_INSTALL)
        install(DIRECTORY "${folder}/include/" TYPE INCLUDE)
    endif()
endfunction()

# datacache_depend(<target> <Debian package> [SWITCH <option>] PKG_CONFIG <module>)
# datacache_depend(<target> <Debian package> [SWITCH <option>] PACKAGE <find_package arguments>...
#                  TARGETS <imported target>... [LIBS <linker flag>...])
#
# Finds a dependency and links it privately. If it is missing, the error names the Debian package, and the
# option that does without it: SWITCH, or else the target's own. The installed CMake package and .pc file of a
# static library find it again. LIBS is what the .pc file links; a PACKAGE with no LIBS is only headers.
function(datacache_depend target debian_package)
    cmake_parse_arguments(PARSE_ARGV 2 arg "" "SWITCH;PKG_CONFIG" "PACKAGE;TARGETS;LIBS")
    if(arg_PKG_CONFIG)
        set(name ${arg_PKG_CONFIG})
        set(arg_TARGETS PkgConfig::datacache_${name})
        pkg_check_modules(datacache_${name} QUIET IMPORTED_TARGET ${name})
        set(found ${datacache_${name}_FOUND})
    else()
        list(GET arg_PACKAGE 0 name)
        find_package(${arg_PACKAGE} QUIET)
        set(found ${${name}_FOUND})
    endif()
    if(NOT found)
        _datacache_report_missing(${target} ${name} ${debian_package} "${arg_SWITCH}")
        return()
    endif()

    if(arg_PACKAGE AND NOT arg_LIBS)
        target_link_libraries(${target} PRIVATE "$<BUILD_INTERFACE:${arg_TARGETS}>")
        return()
    endif()

    target_link_libraries(${target} PRIVATE ${arg_TARGETS})
    if(TARGET datacache_internals)
        get_target_property(type ${target} TYPE)
        if(type STREQUAL "SHARED_LIBRARY")
            target_link_libraries(datacache_internals INTERFACE ${arg_TARGETS})
        endif()
    endif()

    list(JOIN arg_PACKAGE " " package)
    set_property(TARGET ${target} APPEND PROPERTY DATACACHE_PACKAGES ${package})
    set_property(TARGET ${target} APPEND PROPERTY DATACACHE_MODULES ${arg_PKG_CONFIG})
    set_property(TARGET ${target} APPEND PROPERTY DATACACHE_LIBS ${arg_LIBS})
    set_property(TARGET ${target} APPEND PROPERTY DATACACHE_DEBIAN_PACKAGES ${debian_package})
endfunction()

# Configuring goes on, so that one run names everything that is missing.
function(_datacache_report_missing target name debian_package switch)
    string(TOUPPER ${target} own_switch)
    if(target MATCHES "^datacache_command")
        set(own_switch DATACACHE_TOOLS)
    endif()
    if(NOT switch AND DEFINED CACHE{${own_switch}})
        set(switch ${own_switch})
    endif()

    set(advice "Install it (Debian, Ubuntu: apt install ${debian_package})")
    if(switch)
        string(APPEND advice ", or configure with -D${switch}=OFF")
    endif()
    message(SEND_ERROR "${name} was not found, and ${target} needs it. ${advice}.")
endfunction()
