cmake_minimum_required(VERSION 3.22)
project(small_device LANGUAGES CXX)

find_package(datacache REQUIRED)

add_executable(small_device small_device.cpp)
target_link_libraries(small_device PRIVATE datacache::datacache)

enable_testing()
add_test(NAME small_device COMMAND small_device cache)
