set(page_files
    api.js chart.js contents.js dom.js format.js groups.js icon.svg index.html list.js main.js overview.js place.js
    removal.js settings.js status.js style.css viewer.js)
list(TRANSFORM page_files PREPEND "${CMAKE_CURRENT_SOURCE_DIR}/page/")
add_custom_command(OUTPUT page_files.cpp
    COMMAND "${CMAKE_COMMAND}" "-DFILES=${page_files}" -DOUTPUT=page_files.cpp
        -P "${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake"
    DEPENDS embed.cmake ${page_files}
    VERBATIM)

datacache_add_library(console
    access.cpp
    api.cpp
    console.cpp
    contents.cpp
    figures.cpp
    forgetting.cpp
    frames.cpp
    groups.cpp
    items.cpp
    json.cpp
    master.cpp
    server.cpp
    settings.cpp
    studies.cpp
    text.cpp
    "${CMAKE_CURRENT_BINARY_DIR}/page_files.cpp")
datacache_public_headers(datacache_console)
target_link_libraries(datacache_console PUBLIC datacache::datacache PRIVATE Threads::Threads)
datacache_depend(datacache_console libcpp-httplib-dev PKG_CONFIG cpp-httplib)
if(datacache_cpp-httplib_CFLAGS MATCHES CPPHTTPLIB_OPENSSL_SUPPORT)
    # Its header calls OpenSSL, which its pkg-config file lists as private.
    datacache_depend(datacache_console libssl-dev PKG_CONFIG libcrypto)
endif()
datacache_depend(datacache_console nlohmann-json3-dev PACKAGE nlohmann_json TARGETS nlohmann_json::nlohmann_json)

# The console shows more with each of these, and needs none.
foreach(component IN ITEMS config dicom redis remote)
    if(TARGET datacache::${component})
        string(TOUPPER ${component} name)
        target_link_libraries(datacache_console PRIVATE datacache::${component})
        set_property(SOURCE forgetting.cpp frames.cpp master.cpp settings.cpp studies.cpp APPEND PROPERTY
            COMPILE_DEFINITIONS DATACACHE_HAS_${name})
    endif()
endforeach()
