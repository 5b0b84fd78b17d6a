#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include <datacache/cache_id.hpp>
#include <datacache/error.hpp>
#include <datacache/group_event.hpp>
#include <datacache/handles.hpp>
#include <datacache/memory_listener.hpp>
#include <datacache/options.hpp>
#include <datacache/pending.hpp>
#include <datacache/prefetch.hpp>
#include <datacache/stats.hpp>
#include <datacache/stream.hpp>

namespace datacache {

namespace detail {
struct Core;
}

/// Keeps arrays (`T[]`) and objects (`T`, with a handler) within a hard memory budget, and writes them
/// behind to disk. docs/guarantees.md says what it promises.
///
/// Any thread may call any function at any time, from inside a loader, handler, listener or callback too.
/// A call that could only wait for itself throws Error (would_deadlock). In a child made by fork(),
/// every call on an inherited cache throws Error (unsupported), and destroying it does nothing.
class DATACACHE_API DataCache {
public:
    /// Returns at once, however much is stored. Throws Error: invalid_argument, directory_in_use, ...
    explicit DataCache(Options options = {});

    /// Closes the cache. Only Options::on_error hears of a failure: call `close` to have it thrown.
    ~DataCache();

    DataCache(const DataCache&) = delete;
    DataCache& operator=(const DataCache&) = delete;

    // Allocating

    /// A pooled array, aligned to 64 bytes or more, with unspecified contents. Waits while writes are making
    /// room, then up to Options::allocation_timeout for pins to drop, then throws Error (out_of_memory).
    template <class T>
        requires std::is_unbounded_array_v<T>
    [[nodiscard]] Owned<T> alloc(std::uint64_t count) {
        return Owned<T>{alloc_any(element_type_of<std::remove_extent_t<T>>(), count)};
    }

    /// As `alloc`, but never waits: returns an empty Owned instead.
    template <class T>
        requires std::is_unbounded_array_v<T>
    [[nodiscard]] Owned<T> try_alloc(std::uint64_t count) {
        return Owned<T>{try_alloc_any(element_type_of<std::remove_extent_t<T>>(), count)};
    }

    /// A pooled object. It is blank if there are no arguments; otherwise it is given them through its
    /// `assign`, if it has one, which can keep its memory, or else by assigning `T(args...)`.
    /// Throws Error (unsupported) if its handler does not pool.
    template <class T, class... Args>
        requires(!std::is_array_v<T>)
    [[nodiscard]] Owned<T> alloc(Args&&... args) {
        return make_object<T>(true, std::forward<Args>(args)...);
    }

    template <class T, class... Args>
        requires(!std::is_array_v<T>)
    [[nodiscard]] Owned<T> try_alloc(Args&&... args) {
        return make_object<T>(false, std::forward<Args>(args)...);
    }

    /// Brings an object made elsewhere under the budget. A failure leaves it with the caller.
    template <class T>
        requires(!std::is_array_v<T>)
    [[nodiscard]] Owned<T> adopt(std::unique_ptr<T>&& object) {
        Owned<T> owned{adopt_object(detail::type_key<T>(), object.get())};
        [[maybe_unused]] const T* const now_owned = object.release();
        return owned;
    }

    // Adding

    /// Keeps the item in memory only, and removes any stored record of its id.
    /// A failure leaves `owned` with the caller.
    template <class T>
    Ref<T> add(const CacheId& id, Owned<T>&& owned, const ItemOptions& options = {}) {
        return Ref<T>{add_any(id, std::move(owned), options)};
    }

    /// As `add`, and the item is written to disk in the background.
    template <class T>
    Ref<T> add_persistent(const CacheId& id, Owned<T>&& owned, const ItemOptions& options = {}) {
        return Ref<T>{add_persistent_any(id, std::move(owned), options)};
    }

    /// A temporary id that this cache has not given out before.
    [[nodiscard]] CacheId create_id();

    // Reading

    /// Returns the item, reading it from disk if needed, or an empty Ref on a miss.
    /// A damaged record is a miss. Throws Error (type_mismatch) if the item is not a T.
    template <class T>
    [[nodiscard]] Ref<T> get(const CacheId& id) {
        return Ref<T>{find(id, detail::type_key<T>())};
    }

    /// As `get`, but never touches the disk, and so counts no miss.
    template <class T>
    [[nodiscard]] Ref<T> get_if_resident(const CacheId& id) {
        return Ref<T>{find_resident(id, detail::type_key<T>())};
    }

    /// On a miss, calls `loader()` for an Owned<T> or a Loaded<T>, and adds it as persistent: once, however
    /// many threads ask. An empty result is a miss. An exception reaches every waiter, and is not cached.
    /// A load counts as a write made when it began, so an `add` or `remove` made during it wins.
    template <class T, class Loader>
    [[nodiscard]] Ref<T> get_or_load(const CacheId& id, Loader&& loader) {
        const auto load = [&loader] {
            Loaded<T> loaded{loader()};
            return AnyLoaded{std::move(loaded.owned), std::move(loaded.options)};
        };
        return Ref<T>{find_or_load(id, detail::type_key<T>(), load)};
    }

    /// As `get`, but returns at once, and the item is read on a thread of the cache.
    template <class T>
    [[nodiscard]] Pending<T> get_async(const CacheId& id, Urgency urgency = Urgency::normal) {
        return Pending<T>{request(id, detail::type_key<T>(), nullptr, urgency)};
    }

    /// As `get_or_load`, but returns at once. The cache keeps the loader, which may be move-only, and calls
    /// it on one of Options::load_threads or in Pending::get. It is destroyed when the request has ended.
    template <class T, class Loader>
    [[nodiscard]] Pending<T> get_or_load_async(const CacheId& id, Loader&& loader,
                                               Urgency urgency = Urgency::normal) {
        auto load = [kept = std::make_shared<std::decay_t<Loader>>(std::forward<Loader>(loader))] {
            Loaded<T> loaded{(*kept)()};
            return AnyLoaded{std::move(loaded.owned), std::move(loaded.options)};
        };
        return Pending<T>{request(id, detail::type_key<T>(), std::move(load), urgency)};
    }

    /// A writable copy of the item, or an empty Edit on a miss.
    template <class T>
    [[nodiscard]] Edit<T> edit(const CacheId& id) {
        return Edit<T>{begin_edit(id, detail::type_key<T>())};
    }

    /// Reads the items ahead, in order. A `get` overtakes queued reads, and joins one under way.
    /// The items are evicted last until they are used, and it stops rather than evict one of them itself.
    Prefetch prefetch(std::span<const CacheId> ids);
    Prefetch prefetch(std::initializer_list<CacheId> ids) { return prefetch({ids.begin(), ids.size()}); }

    /// Neither of these loads the item or counts as using it.
    [[nodiscard]] std::optional<ItemInfo> info(const CacheId& id);
    [[nodiscard]] bool contains(const CacheId& id);

    // Changing. Each returns whether there was such an item.

    bool remove(const CacheId& id);

    /// Replaces the metadata, as durably as the item itself. Refs that exist keep the old.
    bool set_metadata(const CacheId& id, std::string_view metadata);

    /// Changes the priority, as durably as the item itself.
    bool set_priority(const CacheId& id, Priority priority);

    // Groups. Each of these covers all three persistences, in memory and on disk.

    /// Sorted.
    [[nodiscard]] std::vector<std::string> groups();

    /// Sorted by item, then persistence.
    [[nodiscard]] std::vector<CacheId> items(std::string_view group);

    void remove_group(std::string_view group);

    /// Marks the group as no longer in use: first to go when the disk is short, until it is used again.
    void release_group(std::string_view group);

    /// Keeps the group from the sweep of any process, until the token is dropped or this process ends.
    /// Its items can still expire or be removed, and a write that finds no other room fails.
    [[nodiscard]] Registration hold_group(std::string_view group);

    /// As `hold_group`, but until a date, and across restarts. It is durable on return, and may come before
    /// the group's first item. A date in the past ends it, and so does `remove_group`.
    void keep_group(std::string_view group, std::chrono::system_clock::time_point until);

    /// What the disk holds of the group. Items that are not yet written are left out.
    [[nodiscard]] GroupInfo group_info(std::string_view group);

    /// As `remove_group`, and on return none of the group's bytes is in any file of the directory.
    /// What is added to it meanwhile, or is in a stream that is still open, may stay.
    void forget_group(std::string_view group);

    /// Leaves in the directory's files no byte of what has been removed from these groups, or has been
    /// replaced or has expired there. It flushes and sweeps first, and reads all the free space of a blocked
    /// file.
    void purge(std::span<const std::string> groups);

    /// Gives back the memory of the group's items, and leaves them on disk. One that is pinned or unwritten
    /// leaves as soon as it can, unless it is used first. Memory-only items that are not eternal are lost.
    void evict_group(std::string_view group);

    // Streams, for items that may be far larger than the budget

    /// Reserves `expected_size` bytes; the item may end shorter or longer. With no disk, it must fit in
    /// memory.
    [[nodiscard]] StreamWriter open_writer(const CacheId& id, std::uint64_t expected_size,
                                           const ItemOptions& options = {});

    /// Opens an array of any element type. Throws Error (type_mismatch) for an object.
    [[nodiscard]] StreamReader open_reader(const CacheId& id);

    // Items whose type is known only at run time

    [[nodiscard]] AnyOwned alloc_any(ElementType element, std::uint64_t count);
    [[nodiscard]] AnyOwned try_alloc_any(ElementType element, std::uint64_t count);
    AnyRef add_any(const CacheId& id, AnyOwned&& owned, const ItemOptions& options = {});
    AnyRef add_persistent_any(const CacheId& id, AnyOwned&& owned, const ItemOptions& options = {});
    [[nodiscard]] AnyRef get_any(const CacheId& id) { return find(id, {}); }
    [[nodiscard]] AnyRef get_any_if_resident(const CacheId& id) { return find_resident(id, {}); }
    [[nodiscard]] AnyRef get_or_load_any(const CacheId& id, const std::function<AnyLoaded()>& loader) {
        return find_or_load(id, {}, loader);
    }

    [[nodiscard]] AnyPending get_any_async(const CacheId& id, Urgency urgency = Urgency::normal) {
        return request(id, {}, nullptr, urgency);
    }
    [[nodiscard]] AnyPending get_or_load_any_async(const CacheId& id, std::function<AnyLoaded()> loader,
                                                   Urgency urgency = Urgency::normal) {
        return request(id, {}, std::move(loader), urgency);
    }

    /// Makes an item from all that AnyRef::write_to wrote, given that Ref's `type` and `type_version`.
    [[nodiscard]] AnyOwned read_any(std::string_view type, std::uint32_t version, Input& in);

    /// Registering the same name, version and type again does nothing. Throws Error (invalid_argument) if
    /// the name or the type is otherwise taken.
    void register_handler(std::shared_ptr<const ObjectHandler> handler);

    // Memory

    /// Gives back all the memory it can: writes what is queued, evicts what is not pinned, empties the pools.
    void trim();

    /// Evicts down to the new limit. What is pinned above it goes as the pins drop.
    void set_memory_limit(std::uint64_t bytes);

    /// Listeners are called in the order added, when evicting is not enough, until it is.
    Registration add_memory_listener(MemoryListener listener);

    /// Frees `bytes` for the application: the cache's own first, then through the listeners.
    /// Returns about how many were freed.
    std::size_t alert_memory(std::size_t bytes);

    /// Sets a std::new_handler that raises the same alert, and falls back on the previous handler.
    /// One cache in a process can have it at a time.
    Registration install_new_handler();

    /// Forwards the host's own signal. The level holds until the next call, or for 30 seconds.
    void notify_pressure(Pressure level);

    // The disk and the cache's life

    /// Makes every earlier change durable, or throws the cause. What is unwritten stays readable and queued.
    void flush();

    /// Waits until the background scan has counted all that is on disk.
    void wait_for_scan();

    /// Deletes what has expired, and sweeps down to the low mark if the quota's high mark is passed.
    void sweep();

    /// Reads every stored record, reports each damaged one, and returns how many it read. Changes nothing.
    std::uint64_t verify(const std::function<void(const Damage&)>& report);

    /// Flushes, stops the threads and lets go of the directory; then throws if the flush failed.
    /// Afterwards only `stats`, `options` and `close` work; the rest throw Error (closed).
    void close();

    [[nodiscard]] Stats stats() const;

    /// As the cache was opened, with the default budget, threads, clock and sources filled in.
    [[nodiscard]] const Options& options() const noexcept;

private:
    friend detail::Core;

    /// Throws Error (unsupported) in a forked child.
    [[nodiscard]] detail::Core& core() const;

    AnyPending request(const CacheId& id, detail::TypeKey type, std::function<AnyLoaded()> loader,
                       Urgency urgency);
    AnyRef find(const CacheId& id, detail::TypeKey type);
    AnyRef find_resident(const CacheId& id, detail::TypeKey type);
    AnyRef find_or_load(const CacheId& id, detail::TypeKey type, const std::function<AnyLoaded()>& loader);
    AnyEdit begin_edit(const CacheId& id, detail::TypeKey type);
    AnyOwned adopt_object(detail::TypeKey type, void* object);
    AnyOwned alloc_object(detail::TypeKey type, bool may_wait, const std::function<void(void*)>& initialize);

    template <class T, class... Args>
    Owned<T> make_object(bool may_wait, Args&&... args) {
        const auto initialize = [&]([[maybe_unused]] void* blank) {
            if constexpr (sizeof...(Args) == 0) {
                return;
            } else if constexpr (requires(T& object) { object.assign(std::forward<Args>(args)...); }) {
                static_cast<T*>(blank)->assign(std::forward<Args>(args)...);
            } else {
                *static_cast<T*>(blank) = T(std::forward<Args>(args)...);
            }
        };
        return Owned<T>{alloc_object(detail::type_key<T>(), may_wait, initialize)};
    }

    std::shared_ptr<detail::Core> core_;
};

}  // namespace datacache
