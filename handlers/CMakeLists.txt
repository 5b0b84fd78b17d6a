datacache_public_headers(datacache)
target_sources(datacache PRIVATE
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
