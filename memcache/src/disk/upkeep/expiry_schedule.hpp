#pragma once

#include <cstddef>
#include <vector>

#include "memcache/src/disk/upkeep/condemned.hpp"

namespace datacache::disk {

/// When a distinct file expires.
struct Expiry {
    Due due = never;
    NumberPair digest{};
};

/// The next expiries among the distinct files of a few large groups, so that each is found without reading
/// all their headers again. They are only hints: the file is read before it is erased.
/// It needs Context::change_mutex.
class ExpirySchedule {
public:
    ExpirySchedule(Context& context, Layouts& layouts, Condemned& condemned) noexcept
        : context_{&context}, layouts_{&layouts}, condemned_{&condemned} {}

    /// Forgets a folder's expiries, and returns how many it may be given anew.
    [[nodiscard]] std::size_t make_room_for(const Folder& folder);
    void add(Folder folder, std::vector<Expiry> expiries);

    [[nodiscard]] Due next_due() const noexcept;

    /// Erases some files whose time has come, up to `budget`. Returns false if none was due.
    bool step(std::size_t& budget);

    void set_capacity(std::size_t bytes);
    void clear() noexcept;

private:
    struct Plan {
        Folder folder;
        std::vector<Expiry> expiries;  ///< A heap, with the soonest on top.

        [[nodiscard]] std::size_t memory_bytes() const noexcept;
    };
    using Plans = std::vector<Plan>;

    void take_next(Plan& plan);

    /// Leaves the plan's files to an inspection.
    void give_up(Plans::iterator plan, Due due);
    void erase(Plans::iterator plan) noexcept;

    Context* context_;
    Layouts* layouts_;
    Condemned* condemned_;

    std::size_t capacity_bytes_ = 0;
    std::size_t bytes_ = 0;
    Plans plans_;
};

}  // namespace datacache::disk
