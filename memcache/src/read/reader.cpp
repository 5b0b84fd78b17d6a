#include "memcache/src/read/reader.hpp"

#include "memcache/src/changes.hpp"
#include "memcache/src/peers.hpp"
#include "memcache/src/read/record_read.hpp"

namespace datacache::detail {
namespace {

AnyRef miss(Core& core) noexcept {
    core.parts->table.count(&Stats::misses);
    return {};
}

AnyRef read_from_disk(Core& core, OwnedRead& owned, TypeKey wanted) {
    const DiskAccess::Lease store{core.disk};
    RecordRead read{core, owned, {.state = ItemState::reading}};
    if (!read.open()) {
        return {};
    }

    read.allocate(wanted, WaitPolicy::for_pins);
    if (const std::unique_ptr<disk::ReadQueue> queue = store->open_read_queue(); read.start(*queue)) {
        static_cast<void>(queue->wait());
    }
    return read.finish();
}

AnyRef call_loader(Core& core, OwnedRead& owned, const Loader& loader) {
    core.parts->table.count(&Stats::misses, &Stats::loads);
    AnyLoaded loaded = loader();
    if (!loaded.owned) {
        // The loader may have added the item itself, as a cursor's `fetch` does.
        owned->result = owned->is_current ? AnyRef{} : hit_after_miss(core, owned->id, Asker::request);
        return owned->result;
    }
    Admission admission = prepare(core, owned->id, loaded.owned, loaded.options, true);
    return owned.complete(admission, loaded.owned);
}

/// Nothing if the caller must look again.
std::optional<AnyRef> load(Core& core, std::shared_ptr<PendingRead> begun, const Loader& loader) {
    OwnedRead owned{core, std::move(begun)};
    owned->gave_way = true;
    std::optional<Registration> claim = claim_load(core, *owned);
    if (!claim) {
        return std::nullopt;
    }

    owned->gave_way = false;
    try {
        AnyRef result = call_loader(core, owned, loader);
        core.parts->table.keep_until_written(owned->id, &Claims::load, std::move(*claim));
        return result;
    } catch (...) {
        owned->failure = Failure::current();
        throw;
    }
}

/// Nothing if the caller must look again.
std::optional<AnyRef> join(Core& core, PendingRead& other, Asker asker) {
    other.wait(*core.parts->waits, core.parts->table.closing());
    if (other.result) {
        // A hit counts as the item's use. It fails only if the item has already gone again.
        AnyRef found = hit_after_miss(core, other.id, asker);
        return found ? std::move(found) : AnyRef{other.result};
    }
    if (!other.is_load || other.gave_way) {
        return std::nullopt;  // Its failure may have been its own, such as asking for another type.
    }

    miss(core);
    other.failure.rethrow();
    return AnyRef{};
}

}  // namespace

AnyRef hit_after_miss(Core& core, const CacheId& id, Asker asker) noexcept {
    AnyRef found = core.parts->table.hit(id);
    if (found && asker == Asker::request) {
        ++core.parts->extra_reads.memory;
    }
    return found;
}

Location locate(Core& core, const CacheId& id, std::optional<ItemInfo>* info) {
    Location location = core.parts->table.locate(id, info);
    while (location.commit) {
        core.parts->writes.await(location.commit->done);
        location = core.parts->table.locate(id, info);
    }
    return location;
}

AnyRef find_item(Core& core, const CacheId& id, TypeKey wanted, const Loader* loader, Asker asker) {
    Table& table = core.parts->table;
    while (true) {
        Location location = table.begin_read(id, loader != nullptr);
        if (location.is_resident) {
            if (AnyRef found = hit_after_miss(core, id, asker)) {
                return found;
            }
        } else if (location.commit) {
            core.parts->writes.await(location.commit->done);
        } else if (!location.read || (location.read->is_load && loader == nullptr)) {
            return miss(core);
        } else if (!location.is_own_read) {
            if (std::optional<AnyRef> outcome = join(core, *location.read, asker)) {
                return std::move(*outcome);
            }
        } else if (location.read->is_load) {
            if (std::optional<AnyRef> outcome = load(core, std::move(location.read), *loader)) {
                return std::move(*outcome);
            }
        } else {
            std::optional<OwnedRead> read{std::in_place, core, std::move(location.read)};
            if (AnyRef found = read_from_disk(core, *read, wanted)) {
                return found;
            }
            if (loader == nullptr && (*read)->is_current) {
                return miss(core);
            }
            if (std::shared_ptr<PendingRead> begun = loader != nullptr ? table.begin_load(**read) : nullptr) {
                read.reset();
                if (std::optional<AnyRef> outcome = load(core, std::move(begun), *loader)) {
                    return std::move(*outcome);
                }
            }
        }
    }
}

void run_request(Core& core, Request& request) noexcept {
    AnyRef result;
    Failure failure;
    try {
        const Loader loader = std::exchange(request.loader, nullptr);
        result = find_item(core, request.id, request.type, request.loads ? &loader : nullptr, Asker::request);
    } catch (...) {
        failure = Failure::current();
    }
    core.requests->finish(request, std::move(result), std::move(failure));
}

}  // namespace datacache::detail
