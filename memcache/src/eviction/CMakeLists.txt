# The order of eviction, and the built-in policies.
target_sources(datacache PRIVATE
    adaptive.cpp
    eviction_order.cpp
    fifo.cpp
    ghost_table.cpp
    key_table.cpp
    lfu.cpp
    lru.cpp
    none.cpp
    policies.cpp
    size.cpp)
