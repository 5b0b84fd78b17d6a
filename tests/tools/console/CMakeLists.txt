datacache_add_tests(console
    api_test.cpp
    browser.cpp
    client.cpp
    page_test.cpp
    server_test.cpp
    LIBRARIES datacache::console)
datacache_depend(console_tests nlohmann-json3-dev SWITCH BUILD_TESTING PKG_CONFIG nlohmann_json)

set(definitions "")
if(TARGET datacache::config)
    list(APPEND definitions DATACACHE_HAS_CONFIG)
endif()
if(TARGET datacache::dicom)
    target_sources(console_tests PRIVATE screenshot.cpp)
    target_link_libraries(console_tests PRIVATE datacache::dicom)
    list(APPEND definitions DATACACHE_HAS_DICOM)
endif()
if(TARGET datacache::redis)
    target_link_libraries(console_tests PRIVATE datacache::redis datacache_test_redis)
    list(APPEND definitions DATACACHE_HAS_REDIS)
endif()
set_source_files_properties(api_test.cpp page_test.cpp screenshot.cpp PROPERTIES COMPILE_DEFINITIONS "${definitions}")
