datacache_add_tests(disk
    concurrency_test.cpp
    crowded_model_test.cpp
    damage_test.cpp
    directory_test.cpp
    fixture_test.cpp
    full_disk_test.cpp
    model_test.cpp
    page_cache_test.cpp
    quota_test.cpp
    read_queue_test.cpp
    test_disk.cpp
    test_volume.cpp)
set_source_files_properties(fixture_test.cpp PROPERTIES
    COMPILE_DEFINITIONS "DATACACHE_FIXTURES=\"${PROJECT_SOURCE_DIR}/tests/fixtures\"")
