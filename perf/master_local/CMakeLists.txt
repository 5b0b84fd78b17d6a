# It starts its Redis server as the tests do, and builds without them.
add_executable(datacache_bench_master
    main.cpp
    "${PROJECT_SOURCE_DIR}/tests/remote/redis/redis_server.cpp"
    "${PROJECT_SOURCE_DIR}/tests/support/child_process.cpp"
    "${PROJECT_SOURCE_DIR}/tests/support/reserved_port.cpp"
    "${PROJECT_SOURCE_DIR}/tests/support/temp_directory.cpp")
datacache_configure(datacache_bench_master)
target_link_libraries(datacache_bench_master PRIVATE datacache::redis Threads::Threads)
datacache_depend(datacache_bench_master libhiredis-dev SWITCH DATACACHE_REDIS PKG_CONFIG hiredis)
