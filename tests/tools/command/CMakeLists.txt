datacache_add_tests(command
    command.cpp
    inspect_test.cpp
    sim_test.cpp
    units_test.cpp
    "${PROJECT_SOURCE_DIR}/tools/src/command/text.cpp")
add_dependencies(command_tests datacache_command)
set_source_files_properties(command.cpp PROPERTIES
    COMPILE_DEFINITIONS DATACACHE_PROGRAM="$<TARGET_FILE:datacache_command>")
datacache_depend(command_tests nlohmann-json3-dev SWITCH BUILD_TESTING PKG_CONFIG nlohmann_json)
datacache_depend(command_tests zlib1g-dev SWITCH BUILD_TESTING PKG_CONFIG zlib)

if(TARGET datacache::dicom)
    target_sources(command_tests PRIVATE play_test.cpp)
    target_link_libraries(command_tests PRIVATE datacache_dicom_builder)
    set_source_files_properties(play_test.cpp PROPERTIES COMPILE_DEFINITIONS
        "$<$<BOOL:${DATACACHE_SANITIZED}>:DATACACHE_SANITIZED>;$<$<TARGET_EXISTS:datacache::blosc>:DATACACHE_HAS_BLOSC>")
endif()
