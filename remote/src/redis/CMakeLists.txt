datacache_add_library(redis
    connection.cpp
    copy_table.cpp
    keys.cpp
    lease.cpp
    levels.cpp
    link.cpp
    master.cpp
    master_local.cpp
    named_settings.cpp
    node.cpp
    refresher.cpp
    reply_parser.cpp
    settings.cpp
    socket.cpp
    tls.cpp
    topology.cpp
    url.cpp
    value.cpp)
datacache_public_headers(datacache_redis)
target_link_libraries(datacache_redis PUBLIC datacache::datacache PRIVATE Threads::Threads)
datacache_depend(datacache_redis libhiredis-dev PKG_CONFIG hiredis)
datacache_depend(datacache_redis libssl-dev PKG_CONFIG openssl)
datacache_depend(datacache_redis libxxhash-dev PKG_CONFIG libxxhash)
