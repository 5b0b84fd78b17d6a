datacache_public_headers(datacache)
datacache_depend(datacache libboost-dev PACKAGE Boost 1.74 TARGETS Boost::headers)
datacache_depend(datacache libxxhash-dev PKG_CONFIG libxxhash)

target_sources(datacache PRIVATE
    internal/interruption.cpp
    internal/prefetcher.cpp
    internal/waits.cpp
    internal/workers.cpp
    src/amend.cpp
    src/cache_id.cpp
    src/changes.cpp
    src/checksum.cpp
    src/core.cpp
    src/datacache.cpp
    src/disk_access.cpp
    src/item_group.cpp
    src/listing.cpp
    src/names.cpp
    src/option_checks.cpp
    src/trace.cpp
    src/units.cpp
    src/cursor/cursor.cpp
    src/cursor/cursor_scheduler.cpp
    src/cursor/cursor_window.cpp
    src/cursor/load_admission.cpp
    src/handles/edit.cpp
    src/handles/handles.cpp
    src/handles/lending.cpp
    src/handles/stream_reader.cpp
    src/handles/stream_writer.cpp
    src/handles/types.cpp
    src/pool/allocator.cpp
    src/pool/budget.cpp
    src/pool/listeners.cpp
    src/pool/new_handler.cpp
    src/pool/pool.cpp
    src/pool/reclaimer.cpp
    src/pool/room_search.cpp
    src/pool/waiter_queue.cpp
    src/read/pending.cpp
    src/read/read_ahead.cpp
    src/read/reader.cpp
    src/read/record_read.cpp
    src/read/request_queue.cpp
    src/table/item.cpp
    src/table/slot_changes.cpp
    src/table/slot_index.cpp
    src/table/table.cpp
    src/write/batch_writer.cpp
    src/write/pool_guard.cpp
    src/write/write_queue.cpp)

add_subdirectory(src/disk)
add_subdirectory(src/eviction)
if(DATACACHE_CIPHER)
    add_subdirectory(cipher)
endif()
