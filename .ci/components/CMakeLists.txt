# Links each of the installed COMPONENTS by itself, from a project that has no C compiler.
cmake_minimum_required(VERSION 3.24)
project(components LANGUAGES CXX)
enable_testing()

find_package(datacache QUIET COMPONENTS no_such_component)
if(datacache_FOUND)
    message(FATAL_ERROR "A component that does not exist was found.")
endif()

# All of a static library is linked, so that any dependency that the package leaves out is missed.
foreach(component IN LISTS COMPONENTS)
    find_package(datacache REQUIRED COMPONENTS ${component} OPTIONAL_COMPONENTS no_such_component)
    add_executable(with_${component} main.cpp)
    target_link_libraries(with_${component} PRIVATE $<LINK_LIBRARY:WHOLE_ARCHIVE,datacache::${component}>)
    target_link_options(with_${component} PRIVATE LINKER:--no-as-needed)
    add_test(NAME ${component} COMMAND with_${component})
endforeach()
