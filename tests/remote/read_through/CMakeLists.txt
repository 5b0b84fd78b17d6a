# Orthanc is not built with our sanitizers, so neither is what it preloads.
add_library(datacache_loopback_only MODULE servers/loopback_only.c)
target_compile_options(datacache_loopback_only PRIVATE -fno-sanitize=all)
target_link_options(datacache_loopback_only PRIVATE -fno-sanitize=all)

# nginx, Orthanc, Tinyproxy and the scripted server, for the command's tests too.
add_library(datacache_test_servers STATIC
    servers/gateway.cpp
    servers/identity.cpp
    servers/loopback.cpp
    servers/nginx.cpp
    servers/orthanc.cpp
    servers/scripted_server.cpp
    servers/tinyproxy.cpp)
datacache_configure(datacache_test_servers)
target_compile_options(datacache_test_servers PRIVATE -O0)
target_link_libraries(datacache_test_servers PUBLIC datacache_test_support)
add_dependencies(datacache_test_servers datacache_loopback_only)
set_property(SOURCE servers/orthanc.cpp PROPERTY
    COMPILE_DEFINITIONS DATACACHE_LOOPBACK_ONLY="$<TARGET_FILE:datacache_loopback_only>")

datacache_add_tests(remote
    assets_test.cpp
    authentication_test.cpp
    caching_headers_test.cpp
    download_test.cpp
    encoding_test.cpp
    http_test.cpp
    outage_test.cpp
    rules_test.cpp
    source_test.cpp
    tiles_test.cpp
    LIBRARIES datacache::remote datacache_test_servers)
datacache_depend(remote_tests libcurl4-openssl-dev PKG_CONFIG libcurl)
datacache_depend(remote_tests zlib1g-dev PKG_CONFIG zlib)

if(DATACACHE_DICOM)
    target_sources(remote_tests PRIVATE dicomweb_test.cpp orthanc_cursor_test.cpp orthanc_test.cpp)
    target_sources(remote_tests PRIVATE
        dicomweb_keep_test.cpp dicomweb_offline_test.cpp dicomweb_servers_test.cpp multipart_test.cpp)
    datacache_add_tests(remote_forget orthanc_forget_test.cpp
        LIBRARIES datacache::remote datacache::dicom datacache_test_servers)
endif()
if(DATACACHE_SANITIZED)
    target_compile_definitions(remote_tests PRIVATE DATACACHE_SANITIZED)
endif()
