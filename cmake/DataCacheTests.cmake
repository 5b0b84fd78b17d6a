# How the test programs are built and made known to CTest.

find_package(Catch2 QUIET)
if(NOT Catch2_FOUND)
    message(FATAL_ERROR "Catch2 was not found, and the tests need it. "
        "Install it (Debian, Ubuntu: apt install catch2), or configure with -DBUILD_TESTING=OFF.")
endif()
include(Catch)

# Catch2 2 is a header, whose ready-made main() is for the build machine only, where there is one at all.
set(catch_main Catch2::Catch2WithMain)
if(Catch2_VERSION_MAJOR EQUAL 2 AND (CMAKE_CROSSCOMPILING OR NOT TARGET Catch2::Catch2WithMain))
    set(catch_main datacache_catch_main)
    file(CONFIGURE OUTPUT catch_main.cpp CONTENT "#define CATCH_CONFIG_MAIN\n#include <catch2/catch.hpp>\n")
    add_library(datacache_catch_main STATIC "${CMAKE_CURRENT_BINARY_DIR}/catch_main.cpp")
    target_compile_features(datacache_catch_main PRIVATE cxx_std_20)
    target_compile_options(datacache_catch_main PRIVATE -O0 -Wno-psabi)
    target_link_libraries(datacache_catch_main PUBLIC Catch2::Catch2)
endif()

# Optimising a test takes longer than running it.
function(_datacache_configure_test target)
    datacache_configure(${target})
    target_compile_options(${target} PRIVATE -O0)
    target_compile_definitions(${target} PRIVATE _FILE_OFFSET_BITS=64)
    target_link_libraries(${target} PRIVATE ${catch_main})
endfunction()

# One precompiled header serves every test program. GCC does without it where a program's flags differ.
set(CMAKE_PCH_WARN_INVALID OFF)
file(CONFIGURE OUTPUT precompiled.cpp CONTENT "")
add_library(datacache_test_headers OBJECT "${CMAKE_CURRENT_BINARY_DIR}/precompiled.cpp")
_datacache_configure_test(datacache_test_headers)
if(Catch2_VERSION_MAJOR EQUAL 2)
    datacache_precompile(datacache_test_headers fstream iostream random catch2/catch.hpp)
else()
    datacache_precompile(datacache_test_headers fstream iostream random catch2/catch_test_macros.hpp)
endif()

# datacache_add_tests(<name> <source>... [LIBRARIES <target>...])
#
# The program <name>_tests, with a CTest test, labelled <name>, for each test case. A case that prints
# "SKIPPED: " is reported so. Those tagged [native] are listed as disabled under an emulator.
function(datacache_add_tests name)
    cmake_parse_arguments(PARSE_ARGV 1 arg "" "" LIBRARIES)
    set(target ${name}_tests)
    add_executable(${target} ${arg_UNPARSED_ARGUMENTS})
    _datacache_configure_test(${target})
    target_link_libraries(${target} PRIVATE
        $<TARGET_NAME_IF_EXISTS:datacache_internals> datacache_test_support ${arg_LIBRARIES})

    target_precompile_headers(${target} REUSE_FROM datacache_test_headers)
    list(FILTER arg_UNPARSED_ARGUMENTS INCLUDE REGEX "\\.c$")
    set_property(SOURCE ${arg_UNPARSED_ARGUMENTS} PROPERTY SKIP_PRECOMPILE_HEADERS ON)

    # Catch2 2 would pass a name that selects nothing, such as one that CMake has split at a semicolon.
    set(discover ${target} TEST_PREFIX ${name}/)
    if(Catch2_VERSION_MAJOR EQUAL 2)
        list(APPEND discover EXTRA_ARGS --warn NoTests)
    endif()

    if(CMAKE_CROSSCOMPILING_EMULATOR)
        catch_discover_tests(${discover} TEST_SPEC "[native]~[.]" PROPERTIES LABELS ${name} DISABLED TRUE)
        list(APPEND discover TEST_SPEC "~[native]~[.]")
    endif()
    catch_discover_tests(${discover} PROPERTIES LABELS ${name} TIMEOUT 900 SKIP_REGULAR_EXPRESSION "SKIPPED: ")
endfunction()

# Lets a test program use tests/support/test_key.hpp, which has keys if the cipher is built.
function(datacache_test_with_keys target)
    if(TARGET datacache::cipher)
        target_link_libraries(${target} PRIVATE datacache::cipher)
        target_compile_definitions(${target} PRIVATE DATACACHE_HAS_CIPHER)
    endif()
endfunction()
