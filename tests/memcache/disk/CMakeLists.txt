datacache_add_tests(disk
    concurrency_test.cpp
    crowded_model_test.cpp
    damage_test.cpp
    directory_test.cpp
    fixture_test.cpp
    full_disk_test.cpp
    holds_test.cpp
    index_cache_test.cpp
    model_test.cpp
    quota_test.cpp
    read_queue_test.cpp
    reclaim_test.cpp
    segment_faults_test.cpp
    segments_test.cpp
    test_disk.cpp
    test_volume.cpp
    upgrade_test.cpp)
set_source_files_properties(fixture_test.cpp PROPERTIES
    COMPILE_DEFINITIONS "DATACACHE_FIXTURES=\"${PROJECT_SOURCE_DIR}/tests/fixtures\"")
datacache_test_with_keys(disk_tests)
