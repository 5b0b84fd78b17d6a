#include "memcache/src/cursor/load_admission.hpp"

#include <algorithm>
#include <utility>

namespace datacache::detail {

struct LoadAdmission::Ticket {
    Ticket(LoadAdmission& from, std::function<FrameNeed()> of_frame)
        : admission{from}, need{std::move(of_frame)} {}
    ~Ticket() { admission.leave(*this); }

    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;

    LoadAdmission& admission;
    const std::function<FrameNeed()> need;
    const std::thread::id thread = std::this_thread::get_id();
    std::optional<Completion> woken;
    std::optional<Charge> charge;
    std::uint64_t charged_bytes = 0;
};

std::shared_ptr<void> LoadAdmission::admit(std::uint64_t working_bytes,
                                           const std::function<FrameNeed()>& need) {
    if (working_bytes == 0) {
        return nullptr;
    }

    const auto ticket = std::make_shared<Ticket>(*this, need);
    std::unique_lock lock{mutex_};
    if (uncharged_ == nullptr) {
        uncharged_ = ticket.get();
    } else {
        const InsideCache inside;
        waiting_.push_back(ticket.get());
    }

    // The end of any load is a reason to try again, since the uncharged one may never end.
    while (uncharged_ != ticket.get() && !ticket->charge) {
        const std::thread::id awaited = uncharged_->thread;
        Completion& woken = ticket->woken.emplace();
        lock.unlock();
        try_to_charge(*ticket, working_bytes);
        if (!ticket->charge &&
            !woken.wait(*parts_.waits, {&awaited, 1}, "another frame's load", parts_.table.closing())) {
            throw closed_error();
        }
        lock.lock();
    }
    std::erase(waiting_, ticket.get());
    return ticket;
}

std::size_t LoadAdmission::waiting() {
    const std::lock_guard lock{mutex_};
    return waiting_.size();
}

void LoadAdmission::try_to_charge(Ticket& ticket, std::uint64_t working_bytes) {
    const std::uint64_t most_bytes = chargeable_bytes_();
    std::uint64_t before = charged_bytes_;
    do {
        if (working_bytes > most_bytes || before > most_bytes - working_bytes) {
            return;
        }
    } while (!charged_bytes_.compare_exchange_weak(before, before + working_bytes));

    ticket.charged_bytes = working_bytes;
    ticket.charge = allocator_.reserve(working_bytes, {.wait = WaitPolicy::never});
    if (!ticket.charge) {
        charged_bytes_ -= std::exchange(ticket.charged_bytes, 0);
    }
}

void LoadAdmission::leave(Ticket& ticket) noexcept {
    ticket.charge.reset();
    charged_bytes_ -= ticket.charged_bytes;

    const std::lock_guard lock{mutex_};
    std::erase(waiting_, &ticket);
    for (Ticket* const other : waiting_) {
        other->woken->complete();
    }
    if (uncharged_ != &ticket) {
        return;
    }

    // A load that has a thread cannot be dropped, since others may be waiting for its item. It can go last.
    const auto next =
        std::ranges::min_element(waiting_, {}, [](const Ticket* other) { return other->need(); });
    uncharged_ = next == waiting_.end() ? nullptr : *next;
    std::erase(waiting_, uncharged_);
}

}  // namespace datacache::detail
