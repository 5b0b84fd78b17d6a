// The front: each call goes to the part whose job it is.

#include <datacache/datacache.hpp>

#include <string>
#include <utility>

#include "memcache/src/core.hpp"
#include "memcache/src/option_checks.hpp"
#include "memcache/src/report.hpp"
#include "platform/internal/process.hpp"

namespace datacache {
namespace {

using detail::Core;
using detail::DiskAccess;
using detail::Lock;
using detail::Patience;

void close_and_report(Core& core) noexcept {
    try {
        core.close();
    } catch (...) {
        detail::report(core.options, detail::current_error(ErrorCode::io_error));
    }
}

void trace(Core& core, const CacheId& id) noexcept {
    if (core.trace) [[unlikely]] {
        core.trace->record(id);
    }
}

[[noreturn, gnu::noinline]] void throw_mismatch(const detail::Item& item, detail::TypeKey type) {
    throw item.memory->types.mismatch(item.id, item.type->name, type);
}

/// The hit path, and what to do when it misses. Its time goes on cache misses, and the shorter it is, the
/// more of those the processor overlaps: so the rest is kept out of line.
template <class OnMiss>
[[gnu::always_inline]] inline AnyRef look_up(Core& core, const CacheId& id, detail::TypeKey type,
                                             const OnMiss& on_miss) {
    AnyRef found = core.memory->residents.hit(id);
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
    if (!core_->would_deadlock_closing()) {
        close_and_report(*core_);
        return;
    }

    // A callback has dropped the cache, whose threads cannot wait for themselves.
    platform::start_thread("datacache-close", [core = core_] { close_and_report(*core); }).detach();
}

// Allocating

AnyOwned DataCache::alloc_any(ElementType element, std::uint64_t count) {
    return core_->allocator.array(element, count);
}

AnyOwned DataCache::try_alloc_any(ElementType element, std::uint64_t count) {
    return core_->allocator.array(element, count, {.patience = Patience::none});
}

AnyOwned DataCache::alloc_object(detail::TypeKey type, bool may_wait,
                                 const std::function<void(void*)>& initialize) {
    const detail::Type& handled = core_->memory->types.object(type);
    if (!handled.abilities.pooling) {
        throw Error{
            ErrorCode::unsupported,
            "the handler \"" + handled.name + "\" does not support pooling: make the object, and `adopt` it"};
    }

    const detail::Terms terms{.patience = may_wait ? Patience::full : Patience::none};
    AnyOwned object = core_->allocator.object(handled, 0, terms);
    if (!object) {
        return {};
    }
    initialize(detail::HandleAccess::item(object)->data);
    return core_->allocator.measure(object, terms) ? std::move(object) : AnyOwned{};
}

AnyOwned DataCache::adopt_object(detail::TypeKey type, void* object) {
    return core_->allocator.adopt(core_->memory->types.object(type), object);
}

AnyOwned DataCache::read_any(std::string_view type, std::uint32_t version, Input& in) {
    return core_->records.read_any(type, version, in);
}

void DataCache::register_handler(std::shared_ptr<const ObjectHandler> handler) {
    core_->register_handler(std::move(handler));
}

// Adding and changing

AnyRef DataCache::add_any(const CacheId& id, AnyOwned&& owned, const ItemOptions& options) {
    return core_->publisher.add(id, owned, options, false);
}

AnyRef DataCache::add_persistent_any(const CacheId& id, AnyOwned&& owned, const ItemOptions& options) {
    return core_->publisher.add(id, owned, options, true);
}

CacheId DataCache::create_id() {
    core_->require_open();
    return {"datacache.anonymous", std::to_string(++core_->created_ids), Persistence::temporary};
}

bool DataCache::remove(const CacheId& id) {
    return core_->publisher.remove(id);
}

bool DataCache::set_metadata(const CacheId& id, std::string_view metadata) {
    detail::check_metadata(metadata);
    return core_->amender.amend(id, {.metadata = metadata});
}

bool DataCache::set_priority(const CacheId& id, Priority priority) {
    detail::check_priority(priority);
    return core_->amender.amend(id, {.priority = priority});
}

// Reading

AnyRef DataCache::find(const CacheId& id, detail::TypeKey type) {
    trace(*core_, id);
    return look_up(*core_, id, type, [&] { return core_->reader.find(id, type, nullptr); });
}

AnyRef DataCache::find_resident(const CacheId& id, detail::TypeKey type) {
    AnyRef found = look_up(*core_, id, type, [&] { return core_->reader.find_resident(id); });
    if (found) {
        trace(*core_, id);
    }
    return found;
}

AnyRef DataCache::find_or_load(const CacheId& id, detail::TypeKey type,
                               const std::function<AnyLoaded()>& loader) {
    trace(*core_, id);
    return look_up(*core_, id, type, [&] { return core_->reader.find(id, type, &loader); });
}

Prefetch DataCache::prefetch(std::span<const CacheId> ids) {
    return Prefetch{core_->prefetcher.submit(ids)};
}

std::optional<ItemInfo> DataCache::info(const CacheId& id) {
    return core_->catalog.info(id);
}

bool DataCache::contains(const CacheId& id) {
    return info(id).has_value();
}

// Groups

std::vector<std::string> DataCache::groups() {
    return core_->catalog.groups();
}

std::vector<CacheId> DataCache::items(std::string_view group) {
    return core_->catalog.items(CacheId{group, ""}.group());
}

void DataCache::remove_group(std::string_view group) {
    core_->publisher.remove_group(CacheId{group, ""}.group());
}

void DataCache::release_group(std::string_view group) {
    detail::Memory& memory = *core_->memory;
    const Lock lock{memory};
    memory.require_open();
    memory.residents.apply_hits();
    memory.group_use.release(group, memory.writes.size() > 0);
}

// Memory

void DataCache::trim() {
    core_->reclaimer.trim();
}

void DataCache::set_memory_limit(std::uint64_t bytes) {
    detail::check_memory_limit(bytes, core_->options);
    core_->reclaimer.set_limit(bytes);
}

Registration DataCache::add_memory_listener(MemoryListener listener) {
    core_->require_open();
    return core_->listeners->add(std::move(listener));
}

std::size_t DataCache::alert_memory(std::size_t bytes) {
    core_->require_open();
    return core_->reclaimer.alert(bytes, detail::Unwritten::wait);
}

void DataCache::notify_pressure(Pressure level) {
    core_->reclaimer.set_host_pressure(level);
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
    {
        const Lock lock{*core_->memory};
        core_->memory->residents.apply_hits();
        core_->memory->work.raise();  // Its timers may have moved.
    }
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
    core_->close();
}

Stats DataCache::stats() const {
    detail::Memory& memory = *core_->memory;
    const disk::Store* const store = core_->disk.store();

    Stats stats;
    {
        const Lock lock{memory};
        memory.residents.expire();
        memory.budget.note_set_aside_in_use(store != nullptr ? store->memory_bytes() : 0);

        stats = memory.counts;
        memory.budget.add_stats(stats);
        stats.items = memory.residents.index().size();
        stats.memory_hits = memory.residents.index().hit_count();
        stats.queued_items = memory.writes.size();
        stats.pressure = memory.pressure;
    }

    stats.memory_source = memory.source->name();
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
