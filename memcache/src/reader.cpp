#include "memcache/src/reader.hpp"

#include <array>
#include <exception>

namespace datacache::detail {

Whereabouts locate(Memory& memory, Lock& lock, const DiskAccess& disk, const CacheId& id) {
    lock.await_commit(id);
    memory.require_open();

    Item* const resident = memory.residents.find(id);
    return {resident, resident == nullptr && disk.exists() && !memory.writes.outdates(id)};
}

AnyRef Reader::find_resident(const CacheId& id) {
    const Lock lock{memory_};
    memory_.require_open();
    return memory_.residents.find(id) != nullptr ? memory_.residents.hit(id) : AnyRef{};
}

AnyRef Reader::find(const CacheId& id, TypeKey wanted, const Loader* loader) {
    while (true) {
        Pilot pilot{memory_, publisher_};
        std::shared_ptr<Flight> other;
        {
            Lock lock{memory_};
            const Whereabouts where = locate(memory_, lock, disk_, id);
            if (where.resident != nullptr) {
                if (AnyRef found = memory_.residents.hit(id)) {
                    return found;
                }
                continue;  // It expired just now.
            }

            other = memory_.flights.find(id);
            if (other && (other->kind == Flight::Kind::read || loader != nullptr)) {
                lock.join(*other);
                if (other->kind == Flight::Kind::read && !other->result) {
                    continue;  // Its failure may have been its own, such as asking for another type.
                }
                return outcome_of(*other);
            }

            if (!other && where.ask_disk) {
                pilot.begin(id, Flight::Kind::read);
            } else {
                ++memory_.counts.misses;
                if (loader == nullptr) {
                    return {};
                }
                begin_load(pilot, id);
            }
        }

        if (pilot.flight().kind == Flight::Kind::read) {
            if (AnyRef found = read(pilot, wanted)) {
                return found;
            }

            const Lock lock{memory_};
            if (pilot.flight().overtaken) {
                continue;
            }
            ++memory_.counts.misses;
            if (loader == nullptr) {
                return {};
            }
            begin_load(pilot, id);
        }
        return load(pilot, *loader);
    }
}

void Reader::begin_load(Pilot& pilot, const CacheId& id) {
    pilot.begin(id, Flight::Kind::load);
    ++memory_.counts.loads;
}

AnyRef Reader::outcome_of(const Flight& flight) {
    if (flight.result) {
        // A hit counts as the item's use. It fails only if the item has already gone again.
        AnyRef found = memory_.residents.hit(flight.id);
        return found ? std::move(found) : AnyRef{flight.result};
    }

    ++memory_.counts.misses;
    if (flight.load_error) {
        std::rethrow_exception(flight.load_error);
    }
    return {};
}

AnyRef Reader::read(Pilot& pilot, TypeKey wanted) {
    constexpr Terms terms{.state = ItemState::reading};

    PendingRead read;
    Admission admission;
    {
        const DiskAccess::Lease store{disk_};
        read.record = store->open(pilot.flight().id);
        if (!read.record) {
            return {};
        }

        admission = publisher_.prepare(read.record->info());
        records_.allocate(read, wanted, terms);
        records_.fill(*store, std::array{&read}, terms);
        read.record.reset();
    }

    if (!read.error) {
        return pilot.land(admission, read.item, terms);
    }
    if (read.error->code() != ErrorCode::damaged) {
        throw Error{*read.error};
    }
    return {};
}

AnyRef Reader::load(Pilot& pilot, const Loader& loader) {
    try {
        AnyLoaded loaded = loader();
        if (!loaded.owned) {
            return {};
        }

        Admission admission = publisher_.prepare(pilot.flight().id, loaded.owned, loaded.options, true);
        return pilot.land(admission, loaded.owned);
    } catch (...) {
        pilot.flight().load_error = std::current_exception();  // Nobody looks before the flight ends.
        throw;
    }
}

}  // namespace datacache::detail
