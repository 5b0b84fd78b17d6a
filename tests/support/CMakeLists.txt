add_library(datacache_test_support STATIC
    child_process.cpp
    faulty_file_system.cpp
    reserved_port.cpp
    temp_directory.cpp)
datacache_configure(datacache_test_support)
target_link_libraries(datacache_test_support PUBLIC datacache::datacache Threads::Threads)
