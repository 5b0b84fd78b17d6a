#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>

#include <datacache/clock.hpp>

#include "memcache/src/disk/format/record.hpp"

namespace datacache::disk {

/// A moment of the steady clock.
using Due = std::chrono::milliseconds;
inline constexpr Due never = Due::max();

/// Time as one opening of the directory sees it: the date at opening, plus the steady time since.
/// A change of date therefore moves nothing that this session stamped. Thread-safe.
class Timeline {
public:
    explicit Timeline(std::shared_ptr<Clock> clock);

    [[nodiscard]] std::uint32_t session() const noexcept { return session_; }
    [[nodiscard]] std::chrono::milliseconds steady() const noexcept { return clock_->steady(); }
    [[nodiscard]] std::int64_t wall_ms() const noexcept { return clock_->wall().time_since_epoch().count(); }

    /// Nanoseconds since 1970, and later than every stamp before.
    [[nodiscard]] std::int64_t stamp() noexcept;
    [[nodiscard]] Origin origin() noexcept { return {session_, stamp(), wall_ms()}; }

    /// Whether `stamp` could have returned this.
    [[nodiscard]] bool is_of_this_session(std::int64_t stamp_ns) const noexcept;

    /// The date that a stamp has by the calendar now, to be saved.
    [[nodiscard]] std::int64_t to_date(std::int64_t stamp_ns) const noexcept;

    /// The stamp of a saved date. Dates in the future keep their order, and come before all others.
    [[nodiscard]] std::int64_t from_date(std::int64_t date_ns) noexcept;

    /// The stamp by which a record is ordered among others.
    [[nodiscard]] std::int64_t written(const Origin& origin) noexcept;

    /// Nothing if the record never expires; zero if it has.
    [[nodiscard]] std::optional<std::chrono::milliseconds> time_left(
        const RecordHeader& header) const noexcept;
    [[nodiscard]] bool has_expired(const RecordHeader& header) const noexcept;

    /// Whether it is a temporary block of another session, which counts as absent.
    [[nodiscard]] bool is_leftover(const RecordHeader& header) const noexcept;

    /// When to look at a record again that has this long to live.
    [[nodiscard]] Due due_after(std::chrono::milliseconds time_left) const noexcept;

private:
    [[nodiscard]] std::int64_t now_ms() const noexcept;
    [[nodiscard]] std::int64_t drift_ns() const noexcept;

    std::shared_ptr<Clock> clock_;
    std::uint32_t session_;
    std::int64_t opened_ms_;
    std::chrono::milliseconds opened_steady_;
    std::atomic<std::int64_t> last_stamp_{0};
};

}  // namespace datacache::disk
