datacache_add_tests(eviction adaptive_test.cpp policies_test.cpp)

# The public traces are gzipped.
find_package(ZLIB QUIET)
if(ZLIB_FOUND AND NOT CMAKE_CROSSCOMPILING)
    target_sources(eviction_tests PRIVATE traces_test.cpp)
    target_link_libraries(eviction_tests PRIVATE ZLIB::ZLIB)
endif()
