# The built-in eviction policies.
target_sources(datacache PRIVATE
    adaptive.cpp
    fifo.cpp
    ghost_table.cpp
    key_table.cpp
    lfu.cpp
    lru.cpp
    none.cpp
    policies.cpp
    size.cpp)
