#include "memcache/src/disk/state/timeline.hpp"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "memcache/src/checksum.hpp"
#include "platform/internal/process.hpp"

namespace datacache::disk {
namespace {

constexpr std::int64_t ns_per_ms = 1'000'000;

/// The year 2096. Later dates count as this one, so that sums and differences of stamps cannot overflow.
constexpr std::int64_t last_date_ms = 4'000'000'000'000;
constexpr std::int64_t last_date_ns = last_date_ms * ns_per_ms;

/// Two clocks that differ by less have not jumped.
constexpr std::int64_t tolerance_ms = 2'000;

std::int64_t plausible_ms(std::int64_t date_ms) noexcept {
    return std::clamp<std::int64_t>(date_ms, 0, last_date_ms);
}

/// From the machine's own clocks, since the cache's may stand still, and a device may lack entropy at boot.
std::uint32_t new_session() noexcept {
    const std::array<std::int64_t, 3> noise{std::chrono::system_clock::now().time_since_epoch().count(),
                                            std::chrono::steady_clock::now().time_since_epoch().count(),
                                            platform::process_id()};
    return static_cast<std::uint32_t>(detail::checksum(std::as_bytes(std::span{noise})));
}

}  // namespace

Timeline::Timeline(std::shared_ptr<Clock> clock)
    : clock_{std::move(clock)},
      session_{new_session()},
      opened_ms_{plausible_ms(wall_ms())},
      opened_steady_{steady()} {}

std::int64_t Timeline::stamp() noexcept {
    const std::int64_t now_ns = plausible_ms(now_ms()) * ns_per_ms;
    std::int64_t last = last_stamp_;
    while (!last_stamp_.compare_exchange_weak(last, std::max(last + 1, now_ns))) {
    }
    return std::max(last + 1, now_ns);
}

bool Timeline::is_of_this_session(std::int64_t stamp_ns) const noexcept {
    return stamp_ns >= opened_ms_ * ns_per_ms;
}

std::int64_t Timeline::to_date(std::int64_t stamp_ns) const noexcept {
    return stamp_ns < 0 ? 0 : std::max<std::int64_t>(stamp_ns + drift_ns(), 0);
}

std::int64_t Timeline::from_date(std::int64_t date_ns) noexcept {
    date_ns = std::clamp<std::int64_t>(date_ns, 0, last_date_ns);
    if (date_ns / ns_per_ms > plausible_ms(wall_ms()) + tolerance_ms) {
        return date_ns - 2 * last_date_ns;
    }

    // What happens from now on is later, even if the clock has not moved since.
    const std::int64_t stamp_ns = date_ns - drift_ns();
    std::int64_t last = last_stamp_;
    while (last < stamp_ns && !last_stamp_.compare_exchange_weak(last, stamp_ns)) {
    }
    return stamp_ns;
}

std::int64_t Timeline::written(const Origin& origin) noexcept {
    if (origin.session == session_) {
        return origin.stamp_ns;
    }
    const std::int64_t date_ms = plausible_ms(origin.wall_ms);
    const bool agree = std::abs(origin.stamp_ns / ns_per_ms - date_ms) < tolerance_ms;
    return from_date(agree ? origin.stamp_ns : date_ms * ns_per_ms);
}

std::optional<std::chrono::milliseconds> Timeline::time_left(const RecordHeader& header) const noexcept {
    if (!header.info.expires_in) {
        return std::nullopt;
    }

    const Origin& origin = header.origin;
    const std::int64_t lifetime_ms = header.info.expires_in->count();
    const std::int64_t age_ms = origin.session == session_
                                    ? std::max<std::int64_t>(now_ms() - origin.stamp_ns / ns_per_ms, 0)
                                    : plausible_ms(wall_ms()) - plausible_ms(origin.wall_ms);

    // A record dated further into the future than its lifetime has no credible age, so it counts as expired.
    const bool over = std::abs(age_ms) >= lifetime_ms;
    return std::chrono::milliseconds{over ? 0 : lifetime_ms - std::max<std::int64_t>(age_ms, 0)};
}

bool Timeline::has_expired(const RecordHeader& header) const noexcept {
    return time_left(header) == std::chrono::milliseconds::zero();
}

bool Timeline::is_leftover(const RecordHeader& header) const noexcept {
    return header.kind == RecordKind::block && header.info.id.persistence() == Persistence::temporary &&
           header.origin.session != session_;
}

Due Timeline::due_after(std::chrono::milliseconds time_left) const noexcept {
    return steady() + std::min<std::chrono::milliseconds>(time_left, std::chrono::years{1});
}

std::int64_t Timeline::now_ms() const noexcept {
    return opened_ms_ + (steady() - opened_steady_).count();
}

std::int64_t Timeline::drift_ns() const noexcept {
    const std::int64_t drift_ms = plausible_ms(wall_ms()) - plausible_ms(now_ms());
    return std::abs(drift_ms) < tolerance_ms ? 0 : drift_ms * ns_per_ms;
}

}  // namespace datacache::disk
