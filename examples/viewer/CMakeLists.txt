cmake_minimum_required(VERSION 3.22)
project(viewer LANGUAGES CXX)

find_package(datacache REQUIRED COMPONENTS dicom)
find_package(PkgConfig REQUIRED)
pkg_check_modules(SDL2 REQUIRED IMPORTED_TARGET sdl2)

add_executable(viewer main.cpp screen.cpp script.cpp study.cpp)
target_link_libraries(viewer PRIVATE datacache::dicom PkgConfig::SDL2)

# The test has the datacache command write a phantom.
enable_testing()
find_program(DATACACHE_COMMAND datacache)
add_test(NAME headless COMMAND "${CMAKE_COMMAND}" "-DVIEWER=$<TARGET_FILE:viewer>"
    "-DDATACACHE=${DATACACHE_COMMAND}" -P "${CMAKE_CURRENT_SOURCE_DIR}/headless_test.cmake")
set_tests_properties(headless PROPERTIES ENVIRONMENT SDL_VIDEODRIVER=dummy TIMEOUT 600)
