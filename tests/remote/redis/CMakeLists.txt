# Starts real Redis servers. The command's tests use it too.
add_library(datacache_test_redis STATIC redis_server.cpp)
datacache_configure(datacache_test_redis)
target_link_libraries(datacache_test_redis PUBLIC datacache_test_support)
datacache_depend(datacache_test_redis libhiredis-dev PKG_CONFIG hiredis)

datacache_add_tests(redis
    deployment_test.cpp
    events_test.cpp
    fuzz_test.cpp
    loading_test.cpp
    relay.cpp
    restricted_test.cpp
    settings_test.cpp
    tls_test.cpp
    values_test.cpp
    ../read_through/servers/identity.cpp
    ../read_through/servers/loopback.cpp
    LIBRARIES datacache::redis datacache_test_redis)
datacache_depend(redis_tests libxxhash-dev PKG_CONFIG libxxhash)
set_property(SOURCE restricted_test.cpp PROPERTY COMPILE_DEFINITIONS DATACACHE_SOURCE="${PROJECT_SOURCE_DIR}")
if(DATACACHE_BLOSC)
    target_sources(redis_tests PRIVATE compression_test.cpp)
    target_link_libraries(redis_tests PRIVATE datacache::blosc)
    set_property(SOURCE fuzz_test.cpp PROPERTY COMPILE_DEFINITIONS DATACACHE_HAS_BLOSC)
endif()
