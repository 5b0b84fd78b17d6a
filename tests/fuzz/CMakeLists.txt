if(NOT DATACACHE_FUZZ)
    return()
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "Clang")
    message(FATAL_ERROR "DATACACHE_FUZZ needs Clang, for libFuzzer")
endif()

# The parsers are compiled again here, so that the fuzzer sees which of their branches an input takes.
# Whole folders, since each may be one object file in the library.
set(disk "${PROJECT_SOURCE_DIR}/memcache/src/disk")
file(GLOB parsers CONFIGURE_DEPENDS "${disk}/format/*.cpp" "${disk}/log/*.cpp")

add_executable(record_fuzzer record_fuzzer.cpp ${parsers})
datacache_configure(record_fuzzer)
target_compile_options(record_fuzzer PRIVATE -fsanitize=fuzzer)
target_link_options(record_fuzzer PRIVATE -fsanitize=fuzzer)
target_link_libraries(record_fuzzer PRIVATE datacache::datacache)
datacache_test_with_keys(record_fuzzer)

set(corpus "${CMAKE_CURRENT_BINARY_DIR}/corpus")
add_test(NAME "fuzz: no bytes on disk upset the parsers"
    COMMAND record_fuzzer "--seeds=${corpus}" -seed=1 -runs=20000 -max_total_time=10 -max_len=16384 "${corpus}")
set_tests_properties("fuzz: no bytes on disk upset the parsers" PROPERTIES LABELS fuzz TIMEOUT 300)
