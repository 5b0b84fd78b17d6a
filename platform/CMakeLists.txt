datacache_public_headers(datacache)
target_link_libraries(datacache PRIVATE Threads::Threads)
