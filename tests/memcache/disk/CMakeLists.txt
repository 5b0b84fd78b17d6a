datacache_add_tests(disk test_disk.cpp model_test.cpp)
