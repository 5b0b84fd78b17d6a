// The front: each call goes to the part whose job it is.

#include <datacache/datacache.hpp>

#include <string>
#include <utility>

#include "memcache/src/option_checks.hpp"
#include "memcache/src/read/read_ahead.hpp"
#include "memcache/src/read/reader.hpp"
#include "platform/internal/process.hpp"

namespace datacache {
namespace {

using detail::Core;
using detail::WaitPolicy;

/// Throws as Core::close does.
void close_and_report(Core& core) {
    if (const std::optional<Error> failure = core.close()) {
        detail::call_quietly(core.options.on_error, *failure);
    }
}

[[noreturn, gnu::noinline]] void throw_mismatch(const detail::Item& item, detail::TypeKey type) {
    throw item.type->parts->types.mismatch(item.id, item.type->name, type);
}

/// The hit path, and what to do when it misses. Its time goes on cache misses, and the shorter it is, the
/// more of those the processor overlaps: so the rest is kept out of line.
template <class OnMiss>
[[gnu::always_inline]] inline AnyRef look_up(Core& core, const CacheId& id, detail::TypeKey type,
                                             const OnMiss& on_miss) {
    AnyRef found = core.parts->table.hit(id);
    if (!found) [[unlikely]] {
        found = on_miss();
    }

    const detail::Item* const item = detail::HandleAccess::item(found);
    if (item != nullptr && !item->type->matches(type)) [[unlikely]] {
        throw_mismatch(*item, type);
    }
    return found;
}

}  // namespace

DataCache::DataCache(Options options) : core_{std::make_shared<Core>(std::move(options))} {}

DataCache::~DataCache() {
    if (core_->parts->fork.is_inherited()) {
        core_->never_destroyed = core_;
        return;
    }

    try {
        try {
            close_and_report(*core_);
        } catch (const Error&) {
            // A callback has dropped the cache, whose threads cannot wait for themselves.
            platform::start_thread("datacache-close", [core = core_] {
                detail::call_quietly(std::function{[&core] { close_and_report(*core); }});
            }).detach();
        }
    } catch (...) {
        // With no thread to close it, the cache stays open, and goes on to write what is queued.
        core_->never_destroyed = core_;
        detail::call_quietly(core_->options.on_error, detail::current_error(ErrorCode::out_of_memory));
    }
}

Core& DataCache::core() const {
    core_->parts->fork.require_own_process();
    return *core_;
}

// Allocating

AnyOwned DataCache::alloc_any(ElementType element, std::uint64_t count) {
    return core().allocator.array(element, count);
}

AnyOwned DataCache::try_alloc_any(ElementType element, std::uint64_t count) {
    return core().allocator.array(element, count, {.wait = WaitPolicy::never});
}

AnyOwned DataCache::alloc_object(detail::TypeKey type, bool may_wait,
                                 const std::function<void(void*)>& initialize) {
    const detail::Type& handled = core().parts->types.object(type);
    if (!handled.abilities.pooling) {
        throw Error{
            ErrorCode::unsupported,
            "the handler \"" + handled.name + "\" does not support pooling: make the object, and `adopt` it"};
    }

    const detail::AllocationRequest request{.wait = may_wait ? WaitPolicy::for_pins : WaitPolicy::never};
    AnyOwned object = core_->allocator.object(handled, 0, request);
    if (!object) {
        return {};
    }
    initialize(detail::HandleAccess::item(object)->data);
    return core_->allocator.measure(object, request) ? std::move(object) : AnyOwned{};
}

AnyOwned DataCache::adopt_object(detail::TypeKey type, void* object) {
    return core().allocator.adopt(core_->parts->types.object(type), object);
}

void DataCache::register_handler(std::shared_ptr<const ObjectHandler> handler) {
    core_->register_handler(std::move(handler));
}

CacheId DataCache::create_id() {
    core_->require_open();
    return {"datacache.anonymous", std::to_string(++core_->created_ids), Persistence::temporary};
}

// Reading

AnyRef DataCache::find(const CacheId& id, detail::TypeKey type) {
    core_->parts->fork.require_own_process();
    core_->trace(id);
    return look_up(*core_, id, type, [&] { return find_item(*core_, id, type, nullptr); });
}

AnyRef DataCache::find_resident(const CacheId& id, detail::TypeKey type) {
    core_->parts->fork.require_own_process();
    AnyRef found = look_up(*core_, id, type, [this] {
        core_->require_open();
        return AnyRef{};
    });
    if (found) {
        core_->trace(id);
    }
    return found;
}

AnyRef DataCache::find_or_load(const CacheId& id, detail::TypeKey type,
                               const std::function<AnyLoaded()>& loader) {
    core_->parts->fork.require_own_process();
    core_->trace(id);
    return look_up(*core_, id, type, [&] { return find_item(*core_, id, type, &loader); });
}

Prefetch DataCache::prefetch(std::span<const CacheId> ids) {
    std::shared_ptr<detail::PrefetchJob> job = detail::ReadAhead::make_job(core(), ids);
    core_->prefetcher->submit(job);
    return Prefetch{std::move(job)};
}

// Groups

void DataCache::release_group(std::string_view group) {
    core().parts->table.release_group(group);
}

Registration DataCache::hold_group(std::string_view group) {
    const CacheId checked{group, ""};
    core().require_open();
    if (!core_->disk.exists()) {
        return {};
    }

    return core_->disk.lease()->hold_group(group);
}

void DataCache::keep_group(std::string_view group, std::chrono::system_clock::time_point until) {
    const CacheId checked{group, ""};
    core().require_open();
    core_->disk.require_writable();
    if (!core_->disk.exists()) {
        throw Error{ErrorCode::unsupported, "a cache with no directory cannot keep a group across restarts"};
    }

    // A removal that is still queued would end the keeping.
    if (core_->parts->writes.is_erasing(group)) {
        flush();
    }
    core_->disk.lease()->keep_group(group, until);
}

GroupInfo DataCache::group_info(std::string_view group) {
    const CacheId checked{group, ""};
    core().require_open();
    if (!core_->disk.exists() || core_->parts->writes.is_erasing(group)) {
        return {};
    }
    return core_->disk.lease()->group_info(group);
}

void DataCache::evict_group(std::string_view group) {
    core().parts->table.evict_group(group);
    core_->parts->source->purge();
}

// Memory

void DataCache::trim() {
    core().reclaimer.trim();
}

void DataCache::set_memory_limit(std::uint64_t bytes) {
    detail::check_memory_limit(bytes, core().options);
    core_->reclaimer.set_limit(bytes);
    core_->requests->wake();
    core_->cursors->wake();
}

Registration DataCache::add_memory_listener(MemoryListener listener) {
    core_->require_open();
    return core_->allocator.listeners().add(std::move(listener));
}

std::size_t DataCache::alert_memory(std::size_t bytes) {
    core_->require_open();
    return core_->reclaimer.alert(bytes, detail::Unwritten::wait);
}

void DataCache::notify_pressure(Pressure level) {
    core().reclaimer.set_host_pressure(level);
    core_->cursors->wake();
}

// The disk and the cache's life

void DataCache::flush() {
    core_->flush();
}

void DataCache::wait_for_scan() {
    core_->require_open();
    if (core_->disk.exists()) {
        core_->disk.lease()->finish_scan();
    }
}

void DataCache::sweep() {
    core_->require_open();
    core_->disk.require_writable();
    static_cast<void>(core_->reclaimer.tend());
    core_->parts->table.apply_hits();
    core_->parts->guard_thread.wake();  // Its timers may have moved.
    if (core_->disk.exists()) {
        core_->disk.lease()->sweep();
    }
}

std::uint64_t DataCache::verify(const std::function<void(const Damage&)>& report) {
    core_->require_open();
    if (!core_->disk.exists()) {
        return 0;
    }
    return core_->disk.lease()->verify(report ? report : [](const Damage&) {});
}

void DataCache::close() {
    if (const std::optional<Error> failure = core().close()) {
        throw Error{*failure};
    }
}

Stats DataCache::stats() const {
    detail::SharedParts& parts = *core().parts;
    const disk::Store* const store = core_->disk.store();
    parts.table.expire();
    parts.budget.note_set_aside_in_use(store != nullptr ? store->memory_bytes() : 0);

    Stats stats = parts.table.stats();
    stats.memory_source = parts.source->name();
    stats.io_reason = "there is no disk";
    if (store != nullptr) {
        const detail::InsideCache inside;
        store->add_stats(stats);
    }
    return stats;
}

const Options& DataCache::options() const noexcept {
    return core_->options;
}

}  // namespace datacache
