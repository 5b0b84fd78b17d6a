datacache_add_tests(memcache
    allocation_test.cpp
    async_test.cpp
    cursor_test.cpp
    fork_test.cpp
    host_test.cpp
    items_test.cpp
    loading_test.cpp
    model_test.cpp
    page_cache_use_test.cpp
    parts_test.cpp
    persistence_test.cpp
    pressure_test.cpp
    stream_test.cpp
    stress_test.cpp
    waiting_test.cpp)
datacache_depend(memcache_tests libboost-dev PACKAGE Boost 1.74 TARGETS Boost::headers)
