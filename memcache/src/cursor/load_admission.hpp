#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "memcache/src/pool/allocator.hpp"

namespace datacache::detail {

/// How much a cursor's user needs a frame, from the most to the least.
enum class FrameNeed : std::uint8_t { now, soon, no_longer };

/// Decides when the cursors' loads may use their working memory. It is charged to the budget where it fits.
/// One load at a time runs uncharged, so that a frame can be loaded however small the budget is. Thread-safe.
class LoadAdmission {
public:
    /// `chargeable_bytes` says how much all the charged loads may take at the moment.
    LoadAdmission(SharedParts& parts, Allocator& allocator, std::function<std::uint64_t()> chargeable_bytes)
        : parts_{parts}, allocator_{allocator}, chargeable_bytes_{std::move(chargeable_bytes)} {}

    /// Waits until the load may run, which it may until the result is dropped. `need` is asked on other
    /// threads, under this object's lock. Throws Error: closed, would_deadlock.
    [[nodiscard]] std::shared_ptr<void> admit(std::uint64_t working_bytes,
                                              const std::function<FrameNeed()>& need);

    [[nodiscard]] std::size_t waiting();

private:
    struct Ticket;

    void try_to_charge(Ticket& ticket, std::uint64_t working_bytes);
    void leave(Ticket& ticket) noexcept;

    SharedParts& parts_;
    Allocator& allocator_;
    const std::function<std::uint64_t()> chargeable_bytes_;
    std::atomic<std::uint64_t> charged_bytes_{0};

    std::mutex mutex_;
    Ticket* uncharged_ = nullptr;
    std::vector<Ticket*> waiting_;  ///< The oldest first.
};

}  // namespace datacache::detail
