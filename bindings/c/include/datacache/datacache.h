/* DataCache for C99, and for any language with a foreign-function interface. docs/c.md is the manual.
 *
 * - Any thread may call any function, from inside a callback too.
 * - In a child made by fork(), every call on an inherited cache fails with UNSUPPORTED.
 * - A call that fails, or misses, sets the handles and pointers that it would have returned to zero.
 * - Zero is the default of every field of every struct.
 * - A struct that begins with `struct_size` may grow in later releases: set that to its sizeof.
 * - The library keeps no pointer that it is given, but for callbacks and their contexts.
 */
#ifndef DATACACHE_DATACACHE_H
#define DATACACHE_DATACACHE_H

#include <stdint.h>

#ifdef __GNUC__
#define DATACACHE_C_API __attribute__((visibility("default")))
#else
#define DATACACHE_C_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Status ---- */

/** Negative for an error. The numbers are stable. */
typedef int32_t datacache_status;
enum {
    DATACACHE_OK = 0,
    DATACACHE_MISS = 1, /**< There is no such item, which is never an error. */

    DATACACHE_ERROR_INVALID_ARGUMENT = -1,
    DATACACHE_ERROR_OUT_OF_MEMORY = -2,
    DATACACHE_ERROR_DISK_FULL = -3,
    DATACACHE_ERROR_IO = -4,
    DATACACHE_ERROR_PERMISSION_DENIED = -5,
    DATACACHE_ERROR_READ_ONLY = -6,
    DATACACHE_ERROR_DIRECTORY_IN_USE = -7,
    DATACACHE_ERROR_DAMAGED = -8,
    DATACACHE_ERROR_TYPE_MISMATCH = -9,
    DATACACHE_ERROR_VERSION_CONFLICT = -10,
    DATACACHE_ERROR_WOULD_DEADLOCK = -11,
    DATACACHE_ERROR_CLOSED = -12,
    DATACACHE_ERROR_UNSUPPORTED = -13,
    DATACACHE_ERROR_NO_HANDLER = -14,
    DATACACHE_ERROR_HANDLER_FAILED = -15,
    DATACACHE_ERROR_BAD_PLUGIN = -16,
    DATACACHE_ERROR_MISSING_CODEC = -17,
    DATACACHE_ERROR_TOO_LARGE = -18,
    DATACACHE_ERROR_OFFLINE = -19,
    DATACACHE_ERROR_REMOTE = -20,
    DATACACHE_ERROR_CANCELLED = -21,
    DATACACHE_ERROR_WRONG_KEY = -22,

    DATACACHE_ERROR_BAD_HANDLE = -1000, /**< Null, released, made up, of another kind, or busy. */
    DATACACHE_ERROR_UNEXPECTED = -1001  /**< A foreign exception, such as one thrown by a callback. */
};

/** Such as "out_of_memory". Never null. */
DATACACHE_C_API const char* datacache_status_name(datacache_status status);

/** Why this thread's latest failed call failed. Never null; the next failure overwrites it. */
DATACACHE_C_API const char* datacache_error_message(void);

/** The library's version, such as "1.2.3". */
DATACACHE_C_API const char* datacache_version(void);

/* ---- Handles: checked on every use, never 0, and never given out twice ---- */

typedef uint64_t datacache_cache;
typedef uint64_t datacache_buffer; /**< An exclusive, writable array, for one call at a time. */
typedef uint64_t datacache_pin;    /**< Keeps an item's bytes valid and unchanged, even past its cache. */
typedef uint64_t datacache_prefetch;
typedef uint64_t datacache_listener;
typedef uint64_t datacache_pending;
typedef uint64_t datacache_cursor;
typedef uint64_t datacache_hold;

/* ---- Opening and closing ---- */

typedef int32_t datacache_eviction;
enum {
    DATACACHE_EVICTION_LRU = 0,
    DATACACHE_EVICTION_FIFO = 1,
    DATACACHE_EVICTION_LFU = 2,
    DATACACHE_EVICTION_SIZE = 3,
    DATACACHE_EVICTION_NONE = 4,
    DATACACHE_EVICTION_ADAPTIVE = 5
};

typedef int32_t datacache_io;
enum { DATACACHE_IO_AUTOMATIC = 0, DATACACHE_IO_URING = 1, DATACACHE_IO_PORTABLE = 2 };

typedef int32_t datacache_layout;
enum {
    DATACACHE_LAYOUT_AUTOMATIC = 0,
    DATACACHE_LAYOUT_DISTINCT = 1,
    DATACACHE_LAYOUT_COMMON = 2,
    DATACACHE_LAYOUT_BLOCKED = 3
};

/** The bits of datacache_options.flags. */
enum {
    DATACACHE_READ_ONLY = 1,            /**< Change nothing on disk. Another process may be writing. */
    DATACACHE_KEEP_FOOTPRINT_SMALL = 2, /**< Take over a cached item's buffer rather than grow. */
    DATACACHE_IGNORE_PRESSURE = 4,      /**< Do not watch the machine's memory. */
    DATACACHE_SHARED = 8, /**< Let other processes read and write the directory too. All must set it. */
    DATACACHE_USE_PAGE_CACHE = 16,   /**< Always read large arrays through the page cache. */
    DATACACHE_BYPASS_PAGE_CACHE = 32 /**< Never do. With neither, the cache chooses. */
};

/** Hears of a failure in the background, on the thread that met it. */
typedef void (*datacache_error_callback)(void* context, datacache_status status, const char* message);

/** The fields mean what they do in the C++ Options. Sizes are in bytes. */
typedef struct datacache_options {
    uint32_t struct_size;
    uint32_t flags;
    uint64_t memory_limit; /**< 0: `memory_fraction` of the machine's memory. */
    uint64_t disk_quota;   /**< 0: unlimited. */
    const char* directory; /**< Null or empty: no disk, memory only. */
    datacache_error_callback on_error;
    void* on_error_context;
    datacache_eviction eviction;
    datacache_io io;
    datacache_layout layout;
    int32_t allocation_timeout_ms; /**< 0: five seconds. Negative: do not wait for pins to drop. */
    uint64_t max_items;            /**< 0: unlimited. */
    uint64_t min_free_disk;
    uint64_t blocked_file_size;
    uint64_t pool_idle_time_ms;
    double memory_fraction;
    double memory_high_mark;
    double memory_low_mark;
    double disk_high_mark;
    double disk_low_mark;
    uint32_t load_threads;      /**< 0: the cores that the process may use. */
    int32_t io_threads;         /**< 0: seven. Negative: none. */
    const void* key;            /**< Encrypts the directory. Null: no key. */
    uint64_t key_size;          /**< 32, if there is a key. */
    uint64_t retention_ms;      /**< Every item expires after this long. 0: only by its own expiry. */
    uint64_t shared_timeout_ms; /**< 0: thirty seconds. */
} datacache_options;

/** `options` may be null. */
DATACACHE_C_API datacache_status datacache_open(const datacache_options* options, datacache_cache* cache);

/** Makes every earlier change durable, or fails with the cause. What is unwritten stays readable. */
DATACACHE_C_API datacache_status datacache_flush(datacache_cache cache);

/** Flushes, stops the threads and ends the handle, even if the flush fails. Only WOULD_DEADLOCK leaves the
 *  cache open. Pins and buffers stay valid, and must still be released. */
DATACACHE_C_API datacache_status datacache_close(datacache_cache cache);

/* ---- Ids and item options ---- */

typedef int32_t datacache_persistence;
enum {
    DATACACHE_PERMANENT = 0, /**< On disk across restarts, until the quota needs its space. */
    DATACACHE_TEMPORARY = 1, /**< Until the cache closes. */
    DATACACHE_ETERNAL = 2    /**< Until the caller removes it, or its expiry. */
};

/** Group and item are arbitrary bytes, up to 16 KiB each. Ids that differ in any part are different items. */
typedef struct datacache_id {
    const void* group;
    const void* item;
    uint64_t group_size;
    uint64_t item_size;
    datacache_persistence persistence;
} datacache_id;

/** The permanent id of two C strings, to which it points. */
DATACACHE_C_API datacache_id datacache_text_id(const char* group, const char* item);

/** Lower priorities are evicted, and written, first. */
typedef int32_t datacache_priority;
enum { DATACACHE_PRIORITY_LOW = -1, DATACACHE_PRIORITY_NORMAL = 0, DATACACHE_PRIORITY_HIGH = 1 };

/** A pointer to these may always be null. */
typedef struct datacache_item_options {
    uint32_t struct_size;
    datacache_priority priority;
    uint64_t expiry_ms;     /**< The item is deleted this long after it is added. 0: never. */
    uint64_t metadata_size; /**< At most 4 KiB. */
    const void* metadata;   /**< The caller's own bytes, kept with the item. */
} datacache_item_options;

/* ---- Writing arrays ---- */

typedef int32_t datacache_element;
enum {
    DATACACHE_ANY_ELEMENT = 0, /**< For reading: an array of whatever was stored. */
    DATACACHE_BYTE = 1,
    DATACACHE_INT8 = 2,
    DATACACHE_INT16 = 3,
    DATACACHE_INT32 = 4,
    DATACACHE_INT64 = 5,
    DATACACHE_UINT8 = 6,
    DATACACHE_UINT16 = 7,
    DATACACHE_UINT32 = 8,
    DATACACHE_UINT64 = 9,
    DATACACHE_FLOAT32 = 10,
    DATACACHE_FLOAT64 = 11
};

/** A pooled array of `count` elements at `*data`, aligned to 64 bytes, with unspecified contents. Waits while
 *  writes are making room, then for the allocation time-out, and then fails with OUT_OF_MEMORY. */
DATACACHE_C_API datacache_status datacache_alloc(datacache_cache cache, datacache_element element,
                                                 uint64_t count, datacache_buffer* buffer, void** data);

/** As datacache_alloc, but fails rather than wait. */
DATACACHE_C_API datacache_status datacache_try_alloc(datacache_cache cache, datacache_element element,
                                                     uint64_t count, datacache_buffer* buffer, void** data);

/** Keeps the first `count` elements. */
DATACACHE_C_API datacache_status datacache_buffer_shrink(datacache_buffer buffer, uint64_t count);

/** Returns a buffer that was not added to the pool. */
DATACACHE_C_API datacache_status datacache_buffer_release(datacache_buffer buffer);

/** Makes the buffer an item, in memory only and with no copy, and removes any stored record of its id.
 *  Success ends the buffer's handle; a failure leaves it with the caller. `pin` may be null. */
DATACACHE_C_API datacache_status datacache_add(datacache_cache cache, const datacache_id* id,
                                               datacache_buffer buffer, const datacache_item_options* options,
                                               datacache_pin* pin);

/** As datacache_add, and the item is written to disk in the background. */
DATACACHE_C_API datacache_status datacache_add_persistent(datacache_cache cache, const datacache_id* id,
                                                          datacache_buffer buffer,
                                                          const datacache_item_options* options,
                                                          datacache_pin* pin);

/** Copies `count` elements into a new persistent item. */
DATACACHE_C_API datacache_status datacache_put(datacache_cache cache, const datacache_id* id,
                                               datacache_element element, const void* data, uint64_t count,
                                               const datacache_item_options* options);

/* ---- Reading arrays ---- */

/** Pins the item, reading it from disk if needed. TYPE_MISMATCH if it is not an array of `element`. */
DATACACHE_C_API datacache_status datacache_get(datacache_cache cache, const datacache_id* id,
                                               datacache_element element, datacache_pin* pin);

/** As datacache_get, but never touches the disk. */
DATACACHE_C_API datacache_status datacache_get_if_resident(datacache_cache cache, const datacache_id* id,
                                                           datacache_element element, datacache_pin* pin);

/** Returns OK with a filled `*buffer`, MISS, or any negative status, which reaches every waiter. Whatever it
 *  returns, the cache takes the buffer. Metadata that it puts in `*options` must outlive the call. */
typedef datacache_status (*datacache_loader)(void* context, datacache_buffer* buffer,
                                             datacache_item_options* options);

/** On a miss, calls `loader` and adds its array as persistent: once, however many threads ask. */
DATACACHE_C_API datacache_status datacache_get_or_load(datacache_cache cache, const datacache_id* id,
                                                       datacache_element element, datacache_loader loader,
                                                       void* context, datacache_pin* pin);

/** The `*count` elements, with no copy: read-only, and valid until the pin is released. */
DATACACHE_C_API datacache_status datacache_pin_data(datacache_pin pin, const void** data, uint64_t* count);

DATACACHE_C_API datacache_status datacache_pin_element(datacache_pin pin, datacache_element* element);

/** Valid until the pin is released. */
DATACACHE_C_API datacache_status datacache_pin_metadata(datacache_pin pin, const void** metadata,
                                                        uint64_t* size);

/** Copies `count` elements, from the one at `first`. Safe even if another thread releases the pin. */
DATACACHE_C_API datacache_status datacache_pin_read(datacache_pin pin, uint64_t first, uint64_t count,
                                                    void* out);

DATACACHE_C_API datacache_status datacache_pin_release(datacache_pin pin);

/* ---- Asking without waiting ---- */

/** Which queued request starts first. A prefetch comes between NORMAL and LOW. */
typedef int32_t datacache_urgency;
enum { DATACACHE_URGENCY_LOW = -1, DATACACHE_URGENCY_NORMAL = 0, DATACACHE_URGENCY_HIGH = 1 };

typedef void (*datacache_callback)(void* context);

/** As datacache_get, but returns at once, and the item is read on a thread of the cache. A ready request pins
 *  its item until it is collected or released. While such items hold half the budget, no further request
 *  starts, except in its own datacache_pending_get. */
DATACACHE_C_API datacache_status datacache_get_async(datacache_cache cache, const datacache_id* id,
                                                     datacache_element element, datacache_urgency urgency,
                                                     datacache_pending* pending);

/** As datacache_get_or_load, but returns at once. `loader` runs on a thread of the cache, or in
 *  datacache_pending_get. `release_context`, if it is not null, is called once when `context` is no longer
 *  needed, even if this call fails. */
DATACACHE_C_API datacache_status datacache_get_or_load_async(
    datacache_cache cache, const datacache_id* id, datacache_element element, datacache_loader loader,
    void* context, datacache_callback release_context, datacache_urgency urgency, datacache_pending* pending);

/** Sets `*ready` to 1 if the request has ended, so that datacache_pending_get will not wait. */
DATACACHE_C_API datacache_status datacache_pending_ready(datacache_pending pending, int32_t* ready);

/** Waits for the end, and collects the item, once. A request that is still queued runs on this thread. */
DATACACHE_C_API datacache_status datacache_pending_get(datacache_pending pending, datacache_pin* pin);

/** Ends the request with CANCELLED, unless it is ready. A read or a load that has begun goes on. */
DATACACHE_C_API datacache_status datacache_pending_cancel(datacache_pending pending);

DATACACHE_C_API datacache_status datacache_pending_set_urgency(datacache_pending pending,
                                                               datacache_urgency urgency);

/** Calls `callback` once when the request is ready: on a thread of the cache, or here if it is already. */
DATACACHE_C_API datacache_status datacache_pending_on_done(datacache_pending pending,
                                                           datacache_callback callback, void* context);

/** Ends the handle, and cancels nothing. */
DATACACHE_C_API datacache_status datacache_pending_release(datacache_pending pending);

/* ---- Following a user through a sequence of arrays ---- */

/** As a datacache_loader, for the frame with this index. Several calls may run at once. */
typedef datacache_status (*datacache_frame_loader)(void* context, uint64_t index, datacache_buffer* buffer,
                                                   datacache_item_options* options);
typedef void (*datacache_frame_callback)(void* context, uint64_t index);
typedef void (*datacache_progress_callback)(void* context, uint64_t stored, uint64_t failed, uint64_t total);

/** The bits of datacache_cursor_options.flags. */
enum {
    DATACACHE_CURSOR_LOOPS = 1,     /**< The first frame follows the last. */
    DATACACHE_CURSOR_FILLS_DISK = 2 /**< With nothing urgent to do, load the rest onto the disk. */
};

/** The fields mean what they do in the C++ Sequence and CursorOptions. */
typedef struct datacache_cursor_options {
    uint32_t struct_size;
    uint32_t flags;
    uint64_t frame_bytes;              /**< About what a frame takes. 0: as much as the largest so far. */
    uint64_t working_bytes;            /**< What loading one takes besides. */
    int32_t max_frames_ahead;          /**< 0: 32. Negative: none. */
    int32_t max_frames_behind;         /**< 0: eight. Negative: none. */
    datacache_frame_loader loader;     /**< Null: frames come only from the cache. */
    datacache_frame_callback on_ready; /**< A frame has arrived or failed. */
    datacache_progress_callback on_progress; /**< More of the sequence is in the cache. */
    void* context;                           /**< For those three, until the cursor is released. */
} datacache_cursor_options;

/** Keeps a window of frames around the wanted one in memory, loading them on the cache's threads. */
DATACACHE_C_API datacache_status datacache_cursor_open(datacache_cache cache, const datacache_id* ids,
                                                       uint64_t count, datacache_element element,
                                                       const datacache_cursor_options* options,
                                                       datacache_cursor* cursor);

/** Says which frame the user wants now. It never waits. */
DATACACHE_C_API datacache_status datacache_cursor_seek(datacache_cursor cursor, uint64_t index);

/** Never waits. Gives MISS if the frame is not there yet, and the frame's own error if it has failed. */
DATACACHE_C_API datacache_status datacache_cursor_try_get(datacache_cursor cursor, uint64_t index,
                                                          datacache_pin* pin);

/** Waits for the loads and callbacks that are running, and then none follows. It cannot wait when it is
 * called by the cursor's own loader, or by the loader or callback of a datacache_pending. */
DATACACHE_C_API datacache_status datacache_cursor_release(datacache_cursor cursor);

/* ---- Reading ahead ---- */

/** What became of the ids: the counts add up to their number. */
typedef struct datacache_prefetch_result {
    uint32_t struct_size;
    uint32_t reserved;
    uint64_t read;
    uint64_t resident;
    uint64_t missing;
    uint64_t failed;
    uint64_t skipped;
} datacache_prefetch_result;

/** Reads the items ahead, in order, in the background. `prefetch` may be null. */
DATACACHE_C_API datacache_status datacache_prefetch_start(datacache_cache cache, const datacache_id* ids,
                                                          uint64_t count, datacache_prefetch* prefetch);

/** `result` may be null. */
DATACACHE_C_API datacache_status datacache_prefetch_wait(datacache_prefetch prefetch,
                                                         datacache_prefetch_result* result);

/** Skips the reads that have not begun. */
DATACACHE_C_API datacache_status datacache_prefetch_cancel(datacache_prefetch prefetch);

/** Ends the handle, and cancels nothing. */
DATACACHE_C_API datacache_status datacache_prefetch_release(datacache_prefetch prefetch);

/* ---- Items. Each of these gives MISS if there is no such item. ---- */

typedef struct datacache_item_info {
    uint32_t struct_size;
    datacache_element element; /**< ANY_ELEMENT if the item is not an array. */
    datacache_priority priority;
    int32_t resident; /**< 1 if it is in memory, else 0. */
    uint64_t size_bytes;
    uint64_t metadata_size;
    int64_t expires_in_ms; /**< -1: never. */
} datacache_item_info;

/** Neither of these loads the item or counts as using it. */
DATACACHE_C_API datacache_status datacache_contains(datacache_cache cache, const datacache_id* id);
DATACACHE_C_API datacache_status datacache_get_info(datacache_cache cache, const datacache_id* id,
                                                    datacache_item_info* info);

DATACACHE_C_API datacache_status datacache_remove(datacache_cache cache, const datacache_id* id);
DATACACHE_C_API datacache_status datacache_set_priority(datacache_cache cache, const datacache_id* id,
                                                        datacache_priority priority);
DATACACHE_C_API datacache_status datacache_set_metadata(datacache_cache cache, const datacache_id* id,
                                                        const void* metadata, uint64_t size);

/* ---- Groups. Each of these covers all three persistences, in memory and on disk. ---- */

/** A visitor returns 0 to go on. What it is shown is valid only during the call. */
typedef int32_t (*datacache_group_visitor)(void* context, const void* group, uint64_t group_size);
typedef int32_t (*datacache_item_visitor)(void* context, const datacache_id* id);

/** Both visit in sorted order. */
DATACACHE_C_API datacache_status datacache_visit_groups(datacache_cache cache,
                                                        datacache_group_visitor visitor, void* context);
DATACACHE_C_API datacache_status datacache_visit_items(datacache_cache cache, const void* group,
                                                       uint64_t group_size, datacache_item_visitor visitor,
                                                       void* context);

DATACACHE_C_API datacache_status datacache_remove_group(datacache_cache cache, const void* group,
                                                        uint64_t group_size);

/** As datacache_remove_group, and on return none of the group's bytes is in any file of the directory. */
DATACACHE_C_API datacache_status datacache_forget_group(datacache_cache cache, const void* group,
                                                        uint64_t group_size);

/** Marks the group as no longer in use: first to go when the disk is short. */
DATACACHE_C_API datacache_status datacache_release_group(datacache_cache cache, const void* group,
                                                         uint64_t group_size);

/** Keeps the group from the sweep of any process, until the hold is released or its cache closes. */
DATACACHE_C_API datacache_status datacache_hold_group(datacache_cache cache, const void* group,
                                                      uint64_t group_size, datacache_hold* hold);
DATACACHE_C_API datacache_status datacache_hold_release(datacache_hold hold);

/** Gives back the memory of the group's items, and leaves them on disk. */
DATACACHE_C_API datacache_status datacache_evict_group(datacache_cache cache, const void* group,
                                                       uint64_t group_size);

/* ---- Memory ---- */

typedef int32_t datacache_pressure;
enum { DATACACHE_PRESSURE_NONE = 0, DATACACHE_PRESSURE_MODERATE = 1, DATACACHE_PRESSURE_CRITICAL = 2 };

/** Forwards the host's own signal. The level holds until the next call, or for 30 seconds. */
DATACACHE_C_API datacache_status datacache_notify_pressure(datacache_cache cache, datacache_pressure level);

/** Gives back all the memory it can: writes what is queued, evicts what is not pinned, empties the pools. */
DATACACHE_C_API datacache_status datacache_trim(datacache_cache cache);

DATACACHE_C_API datacache_status datacache_set_memory_limit(datacache_cache cache, uint64_t bytes);

/** Frees `bytes` for the application: the cache's own first, then the listeners'. `freed` may be null. */
DATACACHE_C_API datacache_status datacache_alert_memory(datacache_cache cache, uint64_t bytes,
                                                        uint64_t* freed);

/** Asked to free `bytes` when the cache alone cannot. Returns about how many it freed. */
typedef uint64_t (*datacache_memory_callback)(void* context, uint64_t bytes);

DATACACHE_C_API datacache_status datacache_add_memory_listener(datacache_cache cache,
                                                               datacache_memory_callback callback,
                                                               void* context, datacache_listener* listener);

/** Waits for any call that other threads are making to the callback. None follows. */
DATACACHE_C_API datacache_status datacache_listener_release(datacache_listener listener);

/* ---- Statistics ---- */

/** The fields mean what they do in the C++ Stats. Counts run from when the cache was opened. */
typedef struct datacache_stats {
    uint32_t struct_size;
    datacache_pressure pressure;
    datacache_io io;
    int32_t scan_complete; /**< Until it is 1, the figures of the disk may be too low. */

    uint64_t memory_limit;
    uint64_t memory_bytes;
    uint64_t peak_memory_bytes;
    uint64_t pooled_bytes;
    uint64_t owned_bytes;
    uint64_t cached_bytes;
    uint64_t queued_bytes;
    uint64_t retired_bytes;
    uint64_t index_bytes;
    uint64_t items;
    uint64_t queued_items;

    uint64_t memory_hits;
    uint64_t disk_hits;
    uint64_t misses;
    uint64_t loads;
    uint64_t prefetched;
    uint64_t pool_hits;
    uint64_t pool_misses;
    uint64_t evictions;
    uint64_t writes;
    uint64_t write_errors;

    uint64_t removed;
    uint64_t expired;
    uint64_t swept;
    uint64_t damaged;

    uint64_t disk_quota;
    uint64_t disk_bytes;
    uint64_t eternal_bytes;
    uint64_t disk_items;
    uint64_t disk_groups;
} datacache_stats;

DATACACHE_C_API datacache_status datacache_get_stats(datacache_cache cache, datacache_stats* stats);

/** Waits until the background scan has counted all that is on disk. */
DATACACHE_C_API datacache_status datacache_wait_for_scan(datacache_cache cache);

#ifdef __cplusplus
}
#endif

#endif
