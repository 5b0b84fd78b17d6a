datacache_add_tests(command
    command.cpp
    config_test.cpp
    inspect_test.cpp
    limits_test.cpp
    manual_test.cpp
    sim_test.cpp
    units_test.cpp
    "${PROJECT_SOURCE_DIR}/tools/src/command/text.cpp"
    "${PROJECT_SOURCE_DIR}/tools/src/command/trace.cpp")
add_dependencies(command_tests datacache_command test_mesh_plugin)
datacache_depend(command_tests nlohmann-json3-dev SWITCH BUILD_TESTING PKG_CONFIG nlohmann_json)
datacache_depend(command_tests zlib1g-dev SWITCH BUILD_TESTING PKG_CONFIG zlib)

if(TARGET datacache::dicom)
    target_sources(command_tests PRIVATE play_planes_test.cpp play_test.cpp)
    target_link_libraries(command_tests PRIVATE datacache_dicom_builder)
endif()
if(TARGET datacache::dicom AND TARGET datacache::cipher)
    target_sources(command_tests PRIVATE privacy_test.cpp)
endif()
if(TARGET datacache::remote)
    target_sources(command_tests PRIVATE authentication_test.cpp fetch_test.cpp)
    target_link_libraries(command_tests PRIVATE datacache_test_servers)
endif()
if(TARGET datacache::remote AND TARGET datacache::dicom)
    target_sources(command_tests PRIVATE dicomweb_command_test.cpp)
endif()
if(TARGET datacache::redis)
    target_sources(command_tests PRIVATE master_test.cpp)
    target_link_libraries(command_tests PRIVATE datacache_test_redis)
endif()
if(TARGET datacache::console)
    target_sources(command_tests PRIVATE console_test.cpp)
endif()

set_property(SOURCE command.cpp PROPERTY COMPILE_DEFINITIONS DATACACHE_PROGRAM="$<TARGET_FILE:datacache_command>")
set_property(SOURCE inspect_test.cpp PROPERTY COMPILE_DEFINITIONS TEST_MESH_PLUGIN_PATH="$<TARGET_FILE:test_mesh_plugin>")
set_property(SOURCE manual_test.cpp PROPERTY COMPILE_DEFINITIONS DATACACHE_SOURCE="${PROJECT_SOURCE_DIR}")
set_property(SOURCE console_test.cpp fetch_test.cpp master_test.cpp play_test.cpp sim_test.cpp
    PROPERTY COMPILE_DEFINITIONS
    $<$<BOOL:${DATACACHE_SANITIZED}>:DATACACHE_SANITIZED>
    $<$<TARGET_EXISTS:datacache::blosc>:DATACACHE_HAS_BLOSC>
    $<$<TARGET_EXISTS:datacache::dicom>:DATACACHE_HAS_DICOM>
    $<$<TARGET_EXISTS:datacache::remote>:DATACACHE_HAS_REMOTE>)
