#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <datacache/cache_id.hpp>
#include <datacache/item.hpp>
#include <datacache/memory_listener.hpp>
#include <datacache/options.hpp>
#include <datacache/stats.hpp>

// The line between the cache's memory and its disk. The disk knows ids and bytes, and nothing of items,
// pins, handlers or queues.

namespace datacache::disk {

/// What encrypting a record takes.
struct Sealing {
    std::shared_ptr<const Cipher> data_key;
    CacheId true_id;
};

class Sharing;

/// All that a record says about its payload.
struct RecordInfo {
    CacheId id;
    std::string type;
    std::uint32_t type_version = 0;
    std::uint64_t payload_bytes = 0;  ///< Before compression.
    std::uint64_t memory_bytes = 0;   ///< An object's size in memory, to reserve before reading; else 0.
    Priority priority = Priority::normal;
    Compression compression = Compression::none;          ///< What was asked for, whether or not it shrank.
    std::optional<std::chrono::milliseconds> expires_in;  ///< From now.
    std::string metadata;

    // These two are set only inside a store that has a key, where `id` is a hidden name.

    std::shared_ptr<const Sealing> sealing{};  ///< Until the record is sealed.
    bool has_envelope = false;  ///< From then on: `metadata` is the true id, type and metadata, encrypted.
};

/// Memory for a payload. From MemorySource::large_bytes up, an array's buffer is page-aligned, and its
/// `capacity` is whole pages (zero past the payload, in a write), so it can go straight to the device.
/// Anything else must be copied.
struct PayloadBuffer {
    std::byte* data = nullptr;
    std::size_t capacity = 0;
};

/// A record whose header has been checked. It yields that value or fails, whatever is written later.
/// For one thread at a time. It can be destroyed, but not used, after its store is closed.
class OpenRecord {
public:
    virtual ~OpenRecord() = default;

    [[nodiscard]] virtual const RecordInfo& info() const noexcept = 0;

    /// After this, `read_range` does not put off the record's sweep.
    virtual void leave_unused() noexcept = 0;

    /// The scratch space that a ReadRequest needs for this record: usually none.
    [[nodiscard]] virtual std::size_t whole_scratch_bytes() const noexcept = 0;

    /// The scratch space that `read_range` needs.
    [[nodiscard]] virtual std::size_t range_scratch_bytes() const noexcept = 0;

    /// A hint that `read_range` will soon go through the payload, so that the device can start on it.
    virtual void read_ahead() noexcept = 0;

    /// Fills `out` from a range that lies inside the payload. Every call gets the same scratch, untouched in
    /// between, so that small reads in order are cheap. Throws Error: damaged (counted), missing_codec, ...
    virtual void read_range(std::uint64_t offset, std::span<std::byte> out, std::span<std::byte> scratch) = 0;
};

struct ReadRequest {
    OpenRecord* record = nullptr;
    PayloadBuffer buffer;
    std::span<std::byte> scratch;

    /// `damaged` is counted, and makes the item a miss from then on. Other errors leave the record alone.
    std::optional<Error> error;

    /// Even for a buffer that could go straight to the device.
    bool uses_page_cache = false;
};

/// Reads and checks whole payloads, several at a time, and keeps the device busy while one is being checked.
/// It is for one thread, and must be destroyed before its store is closed.
class ReadQueue {
public:
    /// Waits for what is in flight. A request that `wait` has not returned is left with no outcome.
    virtual ~ReadQueue() = default;

    /// The request, its record and its buffers must stay in place until `wait` returns it or the queue is
    /// destroyed. A request that is alone may not start before `wait`. Throws only std::bad_alloc, and then
    /// the request is not outstanding.
    virtual void submit(ReadRequest& request) = 0;

    /// The next request that has ended, with its outcome. One must be outstanding.
    virtual ReadRequest& wait() = 0;
};

struct WriteRequest {
    RecordInfo info;
    PayloadBuffer buffer;
    Layout layout = Layout::automatic;

    /// `too_large` says that trying again is useless: the record can never fit the quota.
    std::optional<Error> error{};
};

/// What the store allocates for each request while it writes a batch, at most. The caller pays for it.
inline constexpr std::size_t bytes_per_request = 224 + sizeof(Sealing);

struct EraseRequest {
    CacheId id;
    std::optional<Error> error;
};

/// A change to one id that is made in its turn among the others. Dropping it before `commit` leaves no trace.
/// For one thread at a time; it holds no lock between calls. It can be destroyed after its store is closed.
class PendingRecord {
public:
    virtual ~PendingRecord() = default;

    /// Durably replaces any record of the id. A failure leaves the old record or the new one.
    virtual void commit() = 0;
};

/// A record that arrives a piece at a time.
class RecordWriter : public PendingRecord {
public:
    virtual void append(std::span<const std::byte> bytes) = 0;

    /// Does the slow part of committing, with the final metadata. The record is not visible yet.
    virtual void finish(std::string_view metadata) = 0;
};

/// A cache directory: layouts, quota, scan and expiry. Thread-safe; it starts no thread of its own.
///
/// The caller orders changes: it makes one `write`, `erase`, `erase_group` or `commit` at a time, and names
/// an id once in each. Everything else may run beside those, and reads never wait for their I/O.
/// Scratch space that the caller lends is page-aligned if it is MemorySource::large_bytes or more.
class Store {
public:
    virtual ~Store() = default;

    // Reading

    /// Null if the record is absent, expired or damaged. Throws if the disk cannot tell.
    [[nodiscard]] virtual std::unique_ptr<OpenRecord> open(const CacheId& id) = 0;

    /// A hint that `open` will soon be called, which then need not wait for the device.
    virtual void expect(const CacheId& id) noexcept = 0;

    /// Costs one small allocation.
    [[nodiscard]] virtual std::unique_ptr<ReadQueue> open_read_queue() = 0;

    /// Runs the requests through a queue. Each outcome is in its request.
    void read(std::span<ReadRequest> requests) {
        const std::unique_ptr<ReadQueue> queue = open_read_queue();
        for (ReadRequest& request : requests) {
            queue->submit(request);
        }
        for (std::size_t ended = 0; ended < requests.size(); ++ended) {
            queue->wait();
        }
    }

    /// These two may repeat an entry. They may miss an item that is written meanwhile, or a group that has
    /// only such items, and miss no other. `visit` runs under no lock.
    virtual void list_groups(const std::function<void(std::string_view)>& visit) = 0;
    virtual void list_items(std::string_view group, const std::function<void(const CacheId&)>& visit) = 0;

    /// See DataCache::verify. `report` runs under no lock.
    virtual std::uint64_t verify(const std::function<void(const Damage&)>& report) = 0;

    // Changing. What succeeds is durable on return, temporary items aside.

    /// Sweeps first if the quota needs it. Each outcome is in its request. A failure or a crash leaves the
    /// old record or the new one, unless the quota's sweep took the old one. A caller that gives the new
    /// value up must erase the id, or the old value will be read again.
    virtual void write(std::span<WriteRequest> requests) = 0;

    /// Erasing what is absent succeeds, and is cheap.
    virtual void erase(std::span<EraseRequest> requests) = 0;

    /// Gives the record the priority in `info`, in place. Returns false, and changes nothing, unless the id
    /// has a record with that length and metadata.
    virtual bool set_priority(const RecordInfo& info) = 0;

    /// Covers all three persistences, and ends `keep_group`. Returns how many records went.
    virtual std::uint64_t erase_group(std::string_view group) = 0;

    /// `info.payload_bytes` is only what to reserve. `scratch` is `writer_scratch_bytes()` long, and is the
    /// writer's until it is destroyed.
    [[nodiscard]] virtual std::unique_ptr<RecordWriter> open_writer(RecordInfo info, Layout layout,
                                                                    std::span<std::byte> scratch) = 0;
    [[nodiscard]] virtual std::size_t writer_scratch_bytes() const noexcept = 0;

    // Use. These two are called under the cache's lock: they do no I/O, allocate nothing and wait for nothing
    // slow. `write`, `commit`, a ReadQueue and `read_range` touch by themselves; `open` does not.

    /// An item was read from memory.
    virtual void touch(const CacheId& id) noexcept = 0;
    virtual void release_group(std::string_view group) noexcept = 0;

    // Groups. See DataCache. Any thread may call these at any time.

    /// The token may outlive the store.
    [[nodiscard]] virtual Registration hold_group(std::string_view group) = 0;
    virtual void keep_group(std::string_view group, std::chrono::system_clock::time_point until) = 0;
    [[nodiscard]] virtual GroupInfo group_info(std::string_view group) = 0;

    // Upkeep

    /// Does one short step of background work: scanning, sweeping, expiring, compacting, saving last-read
    /// times. Returns how soon to call again, or nothing to sleep until the next change or `wake`.
    /// It may run beside changes: the two take turns in order of arrival, so a change waits for one step at
    /// most. After it throws, the caller reports the error and calls again later.
    virtual std::optional<std::chrono::milliseconds> maintain() = 0;

    /// Finish the scan, or (see DataCache::sweep) the scan and the sweep, on this thread. Changes get their
    /// turns between the steps.
    virtual void finish_scan() = 0;
    virtual void sweep() = 0;

    /// See DataCache::purge. It runs as `sweep` does, and begins with one.
    virtual void purge(std::span<const std::string> groups) = 0;

    /// Has `maintain` count the disk again, if the store is read-only, so that `add_stats` follows a writer.
    virtual void request_recount() = 0;

    /// Sets the disk's fields, and adds to `expired`, `swept` and `damaged`. Does no I/O; works when closed.
    virtual void add_stats(Stats& stats) const = 0;

    // Sharing

    /// Null unless Options::shared is set. The caller holds its write lock around each batch, and keeps its
    /// ChangeJournal.
    [[nodiscard]] virtual Sharing* sharing() const noexcept = 0;

    /// Takes note of what the other caches have done, and of those that have died. It waits for none of them,
    /// and calls `wake` if that leaves work to do. The caller does this several times a second.
    virtual void follow_others() = 0;

    // Memory. The store's tables, buffers and scratch space stay within an allowance, which the cache sets
    // aside from the budget. The first two are atomic loads.

    [[nodiscard]] virtual std::size_t memory_bytes() const noexcept = 0;

    /// The allowance that its group summaries and scratch space need by now. The caller looks after each
    /// change and each `maintain`, and grants up to half of the budget.
    [[nodiscard]] virtual std::size_t memory_wanted_bytes() const noexcept = 0;

    /// At least `min_allowance_bytes`. On return the store is within it.
    virtual void set_memory_allowance(std::size_t bytes) = 0;

    /// Frees all the memory that it can rebuild.
    virtual void trim() = 0;

    /// Saves last-read times, deletes the temporary folder and lets go of the directory. No other call is
    /// under way, or follows.
    virtual void close() noexcept = 0;
};

inline constexpr std::size_t min_allowance_bytes = 128 << 10;

/// Opens `options.directory` at once, however much it holds. The options are valid, and have their clock and
/// memory source. `wake` asks for a call to `maintain`; any thread may call it, under any lock of the store,
/// but not from `touch` or `release_group`. So may `options.on_event`, which hears of
/// what is swept or expires, with no time. Throws Error: directory_in_use, permission_denied, ...
[[nodiscard]] std::unique_ptr<Store> open_store(const Options& options, std::size_t allowance_bytes,
                                                std::function<void()> wake);

}  // namespace datacache::disk
