datacache_add_tests(eviction adaptive_test.cpp policies_test.cpp)
