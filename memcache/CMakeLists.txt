find_package(Boost 1.74 REQUIRED)
pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET GLOBAL libxxhash)

datacache_public_headers(datacache)
target_link_libraries(datacache PRIVATE Boost::headers PkgConfig::XXHASH)
target_sources(datacache PRIVATE
    src/cache_id.cpp
    src/checksum.cpp
    src/item_group.cpp
    src/names.cpp)

add_subdirectory(src/disk)
add_subdirectory(src/eviction)
