cmake_minimum_required(VERSION 3.22)
project(mesh_plugin LANGUAGES CXX)

find_package(datacache REQUIRED)

add_library(mesh_plugin MODULE mesh_plugin.cpp)
target_link_libraries(mesh_plugin PRIVATE datacache::datacache)

add_executable(mesh_host mesh_host.cpp)
target_link_libraries(mesh_host PRIVATE datacache::datacache)

enable_testing()
add_test(NAME round_trip COMMAND mesh_host $<TARGET_FILE:mesh_plugin> cache)
set_tests_properties(round_trip PROPERTIES PASS_REGULAR_EXPRESSION "read 4 vertices and 4 triangles")
