add_executable(datacache_bench
    bare_loop.cpp churn.cpp harness.cpp hits.cpp latency.cpp main.cpp memory.cpp opening.cpp planes.cpp probes.cpp
    quota.cpp report.cpp stores.cpp system.cpp throughput.cpp workload.cpp)
datacache_configure(datacache_bench)
target_link_libraries(datacache_bench PRIVATE datacache::datacache Threads::Threads)
datacache_depend(datacache_bench librocksdb-dev SWITCH DATACACHE_BENCH PKG_CONFIG rocksdb)
datacache_depend(datacache_bench liblmdb-dev SWITCH DATACACHE_BENCH PKG_CONFIG lmdb)
datacache_depend(datacache_bench libsqlite3-dev SWITCH DATACACHE_BENCH PKG_CONFIG sqlite3)
datacache_depend(datacache_bench liburing-dev SWITCH DATACACHE_BENCH PKG_CONFIG liburing)
datacache_depend(datacache_bench libxxhash-dev PKG_CONFIG libxxhash)

# Each of these replaces malloc for a whole process, so they are preloaded into probes rather than linked.
find_library(DATACACHE_JEMALLOC_LIBRARY jemalloc REQUIRED)
find_library(DATACACHE_MIMALLOC_LIBRARY mimalloc REQUIRED)
set_property(SOURCE memory.cpp APPEND PROPERTY COMPILE_DEFINITIONS
    DATACACHE_JEMALLOC_LIBRARY="${DATACACHE_JEMALLOC_LIBRARY}"
    DATACACHE_MIMALLOC_LIBRARY="${DATACACHE_MIMALLOC_LIBRARY}")

if(TARGET datacache_dicom AND TARGET datacache_command)
    target_sources(datacache_bench PRIVATE viewer.cpp)
    target_link_libraries(datacache_bench PRIVATE datacache::dicom)
    target_compile_definitions(datacache_bench PRIVATE DATACACHE_COMMAND="$<TARGET_FILE:datacache_command>")
    add_dependencies(datacache_bench datacache_command)
endif()

if(TARGET datacache::cipher)
    target_sources(datacache_bench PRIVATE encryption.cpp)
    target_link_libraries(datacache_bench PRIVATE datacache::cipher)
    target_compile_definitions(datacache_bench PRIVATE DATACACHE_HAS_CIPHER)
endif()

if(DATACACHE_REDIS)
    add_subdirectory(master_local)
endif()
