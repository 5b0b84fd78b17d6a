datacache_public_headers(datacache)
datacache_depend(datacache libboost-dev PACKAGE Boost 1.74 TARGETS Boost::headers)
datacache_depend(datacache libxxhash-dev PKG_CONFIG libxxhash)

target_sources(datacache PRIVATE
    src/allocator.cpp
    src/amender.cpp
    src/batch_writer.cpp
    src/cache_id.cpp
    src/catalog.cpp
    src/checksum.cpp
    src/core.cpp
    src/datacache.cpp
    src/disk_access.cpp
    src/edit.cpp
    src/handles.cpp
    src/item_group.cpp
    src/listeners.cpp
    src/names.cpp
    src/new_handler.cpp
    src/option_checks.cpp
    src/pool_guard.cpp
    src/prefetch_job.cpp
    src/prefetcher.cpp
    src/publisher.cpp
    src/reader.cpp
    src/reclaimer.cpp
    src/record_reader.cpp
    src/room_search.cpp
    src/shedding.cpp
    src/stream_reader.cpp
    src/stream_writer.cpp
    src/trace.cpp
    src/units.cpp
    src/memory/budget.cpp
    src/memory/eviction_order.cpp
    src/memory/item.cpp
    src/memory/item_index.cpp
    src/memory/memory.cpp
    src/memory/pool.cpp
    src/memory/residents.cpp
    src/memory/types.cpp
    src/memory/waits.cpp
    src/memory/write_queue.cpp)

add_subdirectory(src/disk)
add_subdirectory(src/eviction)
