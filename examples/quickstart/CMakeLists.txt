cmake_minimum_required(VERSION 3.22)
project(quickstart LANGUAGES CXX)

if(NOT TARGET datacache::datacache)
    find_package(datacache REQUIRED)
endif()

add_executable(quickstart quickstart.cpp)
target_link_libraries(quickstart PRIVATE datacache::datacache)

enable_testing()
add_test(NAME clear COMMAND "${CMAKE_COMMAND}" -E rm -rf cache)
add_test(NAME cold COMMAND quickstart cache)
add_test(NAME warm COMMAND quickstart cache)
set_tests_properties(cold PROPERTIES DEPENDS clear FAIL_REGULAR_EXPRESSION "decoded 0,")
set_tests_properties(warm PROPERTIES DEPENDS cold PASS_REGULAR_EXPRESSION "decoded 0, with 0 wrong")
