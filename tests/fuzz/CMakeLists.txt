if(NOT DATACACHE_FUZZ)
    return()
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "Clang")
    message(FATAL_ERROR "DATACACHE_FUZZ needs Clang, for libFuzzer")
endif()

# The parsers are compiled again here, so that the fuzzer sees which of their branches an input takes.
set(parsers
    format/names.cpp
    format/record.cpp
    format/record_reader.cpp
    log/log_format.cpp
    log/log_index.cpp
    log/log_recovery.cpp
    log/log_walker.cpp)
list(TRANSFORM parsers PREPEND "${PROJECT_SOURCE_DIR}/memcache/src/disk/")

add_executable(record_fuzzer record_fuzzer.cpp ${parsers})
datacache_configure(record_fuzzer)
target_compile_options(record_fuzzer PRIVATE -fsanitize=fuzzer)
target_link_options(record_fuzzer PRIVATE -fsanitize=fuzzer)
target_link_libraries(record_fuzzer PRIVATE datacache::datacache)

set(corpus "${CMAKE_CURRENT_BINARY_DIR}/corpus")
add_test(NAME "fuzz: no bytes on disk upset the parsers"
    COMMAND record_fuzzer "--seeds=${corpus}" -seed=1 -runs=20000 -max_total_time=10 -max_len=16384 "${corpus}")
set_tests_properties("fuzz: no bytes on disk upset the parsers" PROPERTIES LABELS fuzz TIMEOUT 300)
