datacache_add_tests(handlers
    bundled_test.cpp
    chunked/array_test.cpp
    chunked/loss_test.cpp
    chunked/model_test.cpp
    chunked/read_ahead_test.cpp
    chunked/source_test.cpp
    custom_group_test.cpp
    groups_test.cpp
    in_place_test.cpp
    plugin_test.cpp
    reading_test.cpp)

if(DATACACHE_BLOSC)
    target_sources(handlers_tests PRIVATE blosc_test.cpp)
    target_link_libraries(handlers_tests PRIVATE datacache::blosc)
endif()

# A library for the tests to load, whose path they know as <NAME>_PATH. It exports only its entry points:
# glibc never unloads a library that exports one of the "unique" symbols that GCC makes.
function(add_test_module name source)
    add_library(${name} MODULE ${source})
    datacache_configure(${name})
    target_link_libraries(${name} PRIVATE datacache::datacache)
    target_link_options(${name} PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/modules/exports.map")

    string(TOUPPER ${name} macro)
    target_compile_definitions(handlers_tests PRIVATE ${macro}_PATH="$<TARGET_FILE:${name}>")
    add_dependencies(handlers_tests ${name})
endfunction()

add_test_module(test_mesh_plugin "${PROJECT_SOURCE_DIR}/examples/mesh_plugin/mesh_plugin.cpp")
add_test_module(test_faulty_plugin modules/faulty_plugin.cpp)
add_test_module(test_cache_module modules/cache_module.cpp)
