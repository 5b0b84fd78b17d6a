datacache_add_tests(memcache
    allocation_test.cpp
    items_test.cpp
    loading_test.cpp
    model_test.cpp
    persistence_test.cpp
    pressure_test.cpp
    stream_test.cpp
    stress_test.cpp)
target_link_libraries(memcache_tests PRIVATE Boost::headers)
