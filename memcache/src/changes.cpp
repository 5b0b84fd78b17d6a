#include "memcache/src/changes.hpp"

#include <string>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/option_checks.hpp"

namespace datacache {
namespace detail {
namespace {

/// Above a limit that was lowered, removing items may be the only way back under it.
Charge reserve_for_erasure(Core& core, std::size_t bytes) {
    Budget& budget = core.parts->budget;
    if (budget.shortfall(0) == 0) {
        return *core.allocator.reserve(bytes);
    }
    budget.charge(bytes);
    return Charge{budget, bytes};
}

bool is_on_disk(Core& core, const CacheId& id) {
    if (const Location location = core.parts->table.locate(id); !location.ask_disk) {
        return location.commit != nullptr;
    }

    const DiskAccess::Lease store{core.disk};
    try {
        return store->open(id) != nullptr;
    } catch (const Error&) {
        return false;  // The removal is queued all the same, and `flush` reports a disk that stays broken.
    }
}

}  // namespace

std::unique_ptr<Metadata> make_metadata(std::string_view text) {
    return text.empty() ? nullptr : std::make_unique<Metadata>(Metadata{std::string{text}});
}

Admission prepare(Core& core, const CacheId& id, AnyOwned& owned, const ItemOptions& options,
                  bool persistent) {
    const Item* const item = HandleAccess::item(owned);
    if (item == nullptr) {
        throw Error{ErrorCode::invalid_argument, "cannot add an empty Owned as " + to_string(id)};
    }
    if (item->type->parts != core.parts.get()) {
        throw Error{ErrorCode::invalid_argument, "cannot add another cache's Owned as " + to_string(id)};
    }
    check_item_options(options, core.options);
    core.allocator.measure(owned);

    const bool to_disk = persistent && core.disk.is_writable() && item->type->abilities.persistence;
    Admission admission{.id = id,
                        .state = to_disk ? ItemState::queued : ItemState::cached,
                        .priority = options.priority,
                        .compression = options.compression.value_or(core.options.compression),
                        .metadata = make_metadata(options.metadata)};
    if (const auto lifetime = lifetime_of(options, core.options)) {
        admission.deadline = core.parts->clock->steady() + *lifetime;
    }
    return admission;
}

AnyRef publish(Core& core, Admission& admission, AnyOwned& owned, AllocationRequest request) {
    Table& table = core.parts->table;
    while (auto charge = core.allocator.reserve(table.bytes_to_publish(admission), request, &admission.id)) {
        if (AnyRef published = table.publish(admission, owned, *charge)) {
            return published;
        }
    }
    return {};
}

AnyRef add_item(Core& core, const CacheId& id, AnyOwned& owned, const ItemOptions& options, bool persistent) {
    core.disk.require_writable(persistent ? Persistence::permanent : id.persistence());
    const Item* const item = HandleAccess::item(owned);
    if (persistent && item != nullptr && !item->type->abilities.persistence) {
        throw Error{ErrorCode::unsupported, "cannot add " + to_string(id) + " as persistent: the handler \"" +
                                                item->type->name + "\" does not support persistence"};
    }
    Admission admission = prepare(core, id, owned, options, persistent);
    return publish(core, admission, owned);
}

void commit_record(Core& core, const CacheId& id, disk::PendingRecord& record, const PendingRead* condition) {
    const auto commit = std::make_shared<Commit>(record);
    Charge charge = *core.allocator.reserve(change_bytes(id, 0));

    // Once the commit is queued, this thread cannot give up waiting for it.
    const WriteQueue::Await await{core.parts->writes, commit->done};
    std::shared_ptr<Commit> queued;
    do {
        queued = core.parts->table.queue_commit(id, commit, condition, charge);
        if (queued) {
            core.parts->writes.await(queued->done);
        }
    } while (queued && queued != commit);

    if (commit->error) {
        throw Error{*commit->error};
    }
}

}  // namespace detail

AnyRef DataCache::add_any(const CacheId& id, AnyOwned&& owned, const ItemOptions& options) {
    return add_item(core(), id, owned, options, false);
}

AnyRef DataCache::add_persistent_any(const CacheId& id, AnyOwned&& owned, const ItemOptions& options) {
    return add_item(core(), id, owned, options, true);
}

bool DataCache::remove(const CacheId& id) {
    core().disk.require_writable(id.persistence());
    const bool is_on_disk = detail::is_on_disk(*core_, id);

    detail::Charge charge{core_->parts->budget};
    while (true) {
        if (const std::optional<bool> existed = core_->parts->table.remove(id, is_on_disk, charge)) {
            return *existed;
        }
        charge = detail::reserve_for_erasure(*core_, detail::change_bytes(id, 0));
    }
}

void DataCache::remove_group(std::string_view group) {
    core().disk.require_writable();
    const CacheId checked{group, ""};
    const std::size_t bytes = core_->disk.exists() ? detail::WriteQueue::bytes_for_group(group) : 0;
    detail::Charge charge = detail::reserve_for_erasure(*core_, bytes);
    core_->parts->table.remove_group(checked.group(), charge);
}

}  // namespace datacache
