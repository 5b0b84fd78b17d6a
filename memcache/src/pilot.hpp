#pragma once

#include <memory>

#include "memcache/src/publisher.hpp"

namespace datacache::detail {

/// The thread's side of a Flight: it ends the flight, however the work ends. Destroy it outside the lock.
class Pilot {
public:
    Pilot(Memory& memory, Publisher& publisher) noexcept : memory_{memory}, publisher_{publisher} {}

    ~Pilot() {
        if (flight_ && !flight_->done) {
            const Lock lock{memory_};
            memory_.flights.end(*flight_);
        }
    }

    Pilot(const Pilot&) = delete;
    Pilot& operator=(const Pilot&) = delete;

    /// Under the lock, when the id has no other flight. An earlier flight of this pilot ends with no result.
    void begin(const CacheId& id, Flight::Kind kind) {
        if (flight_) {
            memory_.flights.end(*flight_);
        }
        flight_ = memory_.flights.begin(id, kind);
    }

    [[nodiscard]] Flight& flight() const noexcept { return *flight_; }

    /// Ends the flight with this item, which enters the cache unless a later change has overtaken it.
    /// Empty if the terms are impatient and there is no room.
    AnyRef land(Admission& admission, AnyOwned& owned, Terms terms = {}) {
        Lock lock{memory_};
        if (!publisher_.make_room(lock, admission, terms)) {
            return {};
        }

        if (admission.state == ItemState::stored && terms.prefetch_job != 0) {
            ++memory_.counts.prefetched;
        } else if (admission.state == ItemState::stored) {
            ++memory_.counts.disk_hits;
            memory_.writes.yield_to_reads();
        }
        flight_->result =
            flight_->overtaken ? publisher_.detach(admission, owned) : publisher_.publish(admission, owned);
        memory_.flights.end(*flight_);
        return flight_->result;
    }

private:
    Memory& memory_;
    Publisher& publisher_;
    std::shared_ptr<Flight> flight_;
};

}  // namespace datacache::detail
