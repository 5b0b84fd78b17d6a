cmake_minimum_required(VERSION 3.22)
project(frames LANGUAGES C)

find_package(datacache REQUIRED COMPONENTS c)

add_executable(frames frames.c)
set_target_properties(frames PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(frames PRIVATE datacache::c)

enable_testing()
add_test(NAME clear COMMAND "${CMAKE_COMMAND}" -E rm -rf cache)
add_test(NAME cold COMMAND frames cache)
add_test(NAME warm COMMAND frames cache)
set_tests_properties(cold PROPERTIES DEPENDS clear PASS_REGULAR_EXPRESSION "rendered 64, with 0 wrong")
set_tests_properties(warm PROPERTIES DEPENDS cold PASS_REGULAR_EXPRESSION "rendered 0, with 0 wrong")
