#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "memcache/src/disk/upkeep/condemned.hpp"

namespace datacache::disk {

/// When a record expires, and where it is in its log.
struct Expiry {
    Due due = never;
    std::uint64_t position = 0;
};

/// The next expiries of a few long logs, so that each is found without walking its log again. They are only
/// hints: the record is read, and if another is in its place, the log is inspected instead.
/// It needs Context::change_mutex.
class ExpirySchedule {
public:
    ExpirySchedule(Context& context, Layouts& layouts, Condemned& condemned) noexcept
        : context_{&context}, layouts_{&layouts}, condemned_{&condemned} {}

    /// Forgets a log's expiries, and returns how many it may be given anew. With no folder: the blocked
    /// index.
    [[nodiscard]] std::size_t make_room_for(const std::optional<Folder>& folder);
    void add(std::optional<Folder> folder, std::vector<Expiry> expiries);

    [[nodiscard]] Due next_due() const noexcept;

    /// Erases some records whose time has come, up to `budget`. Returns false if none was due.
    bool step(std::size_t& budget);

    void set_capacity(std::size_t bytes);
    void clear() noexcept;

private:
    struct Plan {
        std::optional<Folder> folder;
        std::vector<Expiry> expiries;  ///< A heap, with the soonest on top.

        [[nodiscard]] std::size_t memory_bytes() const noexcept;
    };
    using Plans = std::vector<Plan>;

    /// Takes the soonest expiry. Returns false if the log no longer matches the plan.
    bool take_next(Plan& plan, const RecordLog& log);

    /// Leaves the plan's records to an inspection.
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
