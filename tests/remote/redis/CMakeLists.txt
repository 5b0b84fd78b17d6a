# Starts real Redis servers. The command's tests use it too.
add_library(datacache_test_redis STATIC redis_server.cpp)
datacache_configure(datacache_test_redis)
target_link_libraries(datacache_test_redis PUBLIC datacache_test_support)
datacache_depend(datacache_test_redis libhiredis-dev PKG_CONFIG hiredis)
