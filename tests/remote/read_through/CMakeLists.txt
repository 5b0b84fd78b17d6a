# Orthanc is not built with our sanitizers, so neither is what it preloads.
add_library(datacache_loopback_only MODULE servers/loopback_only.c)
target_compile_options(datacache_loopback_only PRIVATE -fno-sanitize=all)
target_link_options(datacache_loopback_only PRIVATE -fno-sanitize=all)

# nginx, Orthanc and the scripted server, for the command's tests too.
add_library(datacache_test_servers STATIC
    servers/loopback.cpp
    servers/nginx.cpp
    servers/orthanc.cpp
    servers/scripted_server.cpp)
datacache_configure(datacache_test_servers)
target_compile_options(datacache_test_servers PRIVATE -O0)
target_link_libraries(datacache_test_servers PUBLIC datacache_test_support)
add_dependencies(datacache_test_servers datacache_loopback_only)
set_property(SOURCE servers/orthanc.cpp PROPERTY
    COMPILE_DEFINITIONS DATACACHE_LOOPBACK_ONLY="$<TARGET_FILE:datacache_loopback_only>")
