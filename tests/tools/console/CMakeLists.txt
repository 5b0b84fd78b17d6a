datacache_add_tests(console
    api_test.cpp
    browser.cpp
    client.cpp
    contents_test.cpp
    page_test.cpp
    server_test.cpp
    status_page_test.cpp
    LIBRARIES datacache::console)
datacache_depend(console_tests nlohmann-json3-dev SWITCH BUILD_TESTING PKG_CONFIG nlohmann_json)

set(definitions "")
if(TARGET datacache::config)
    list(APPEND definitions DATACACHE_HAS_CONFIG)
endif()
if(TARGET datacache::dicom)
    target_sources(console_tests PRIVATE screenshot.cpp studies_page_test.cpp)
    target_link_libraries(console_tests PRIVATE datacache::dicom datacache_dicom_builder)
    list(APPEND definitions DATACACHE_HAS_DICOM)
endif()
if(TARGET datacache::remote)
    target_link_libraries(console_tests PRIVATE datacache::remote datacache_test_servers)
    list(APPEND definitions DATACACHE_HAS_REMOTE)
endif()
if(TARGET datacache::redis)
    target_link_libraries(console_tests PRIVATE datacache::redis datacache_test_redis)
    list(APPEND definitions DATACACHE_HAS_REDIS)
endif()
set_source_files_properties(
    api_test.cpp contents_test.cpp page_test.cpp screenshot.cpp status_page_test.cpp studies_page_test.cpp
    PROPERTIES COMPILE_DEFINITIONS "${definitions}")
