datacache_public_headers(datacache)
target_sources(datacache PRIVATE
    src/chunked/array_locks.cpp
    src/chunked/chunk_loader.cpp
    src/chunked/chunk_store.cpp
    src/chunked/chunked_array.cpp
    src/chunked/description.cpp
    src/chunked/grid.cpp
    src/chunked/open_array.cpp
    src/chunked/read_ahead.cpp
    src/chunked/selection.cpp
    src/chunked/strided_copy.cpp
    src/nd_array.cpp
    src/plugin.cpp
    src/plugin_file.cpp
    src/string_handler.cpp)
target_link_libraries(datacache PRIVATE ${CMAKE_DL_LIBS})

if(DATACACHE_BLOSC)
    datacache_add_library(blosc src/blosc.cpp)
    target_link_libraries(datacache_blosc PUBLIC datacache::datacache)
    datacache_depend(datacache_blosc libblosc-dev PKG_CONFIG blosc)
endif()
