#include "memcache/src/cursor/cursor_scheduler.hpp"

#include <algorithm>
#include <utility>

#include "memcache/src/cursor/cursor_window.hpp"

namespace datacache::detail {
namespace {

/// How long the windows stay small after an allocation found no room, and how often the scheduler looks
/// whether that, or the pressure, has passed.
constexpr std::chrono::milliseconds shrunk_time{1000};

}  // namespace

CursorScheduler::CursorScheduler(const Options& options, std::shared_ptr<SharedParts> parts,
                                 Allocator& allocator, std::shared_ptr<RequestQueue> requests)
    : max_items_{options.max_items},
      parts_{std::move(parts)},
      allocator_{allocator},
      requests_{std::move(requests)},
      // The windows take half of the budget, and the frames that are being loaded need room too.
      admission_{*parts_, allocator, [this] { return bytes_for_windows() / 2; }} {
    thread_.set_step([this]() -> Delay {
        try {
            return step();
        } catch (...) {
            return shrunk_time;  // The cache is closing, or the system has no memory.
        }
    });
}

void CursorScheduler::add(std::shared_ptr<CursorWindow> window) {
    thread_.start();
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    if (stopped_) {
        throw closed_error();
    }
    if (!listener_) {
        listener_ = allocator_.listeners().add([this](std::size_t /*bytes*/) { return shrink_windows(); });
    }
    windows_.push_back(std::move(window));
}

void CursorScheduler::stop() noexcept {
    thread_.stop();
    std::unique_lock lock{mutex_};
    stopped_ = true;
    const Windows windows = std::exchange(windows_, {});
    const std::optional<Registration> listener = std::exchange(listener_, std::nullopt);
    lock.unlock();

    for (const std::shared_ptr<CursorWindow>& window : windows) {
        window->release();
    }
}

std::vector<std::thread::id> CursorScheduler::threads() const {
    std::vector<std::thread::id> all = requests_->threads();
    for (const std::thread::id own : thread_.threads()) {
        all.push_back(own);
    }
    return all;
}

bool CursorScheduler::is_own_thread() const {
    const std::vector<std::thread::id> own = thread_.threads();
    return !own.empty() && own.front() == std::this_thread::get_id();
}

CursorScheduler::Windows CursorScheduler::open_windows() {
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    return windows_;
}

std::uint64_t CursorScheduler::bytes_for_windows() const noexcept {
    const Pressure pressure = parts_->table.pressure();
    if (pressure == Pressure::critical || parts_->clock->steady() < shrunk_until_.load()) {
        return 0;
    }
    return parts_->budget.capacity_bytes() / (pressure == Pressure::moderate ? 4 : 2);
}

std::size_t CursorScheduler::shrink_windows() {
    shrunk_until_ = parts_->clock->steady() + shrunk_time;
    std::uint64_t unpinned_bytes = 0;
    for (const std::shared_ptr<CursorWindow>& window : open_windows()) {
        unpinned_bytes += window->shrink();
    }
    wake();
    return static_cast<std::size_t>(allocator_.give_back(unpinned_bytes, Unwritten::skip));
}

Delay CursorScheduler::step() {
    std::vector<std::pair<std::uint64_t, std::shared_ptr<CursorWindow>>> by_demand;
    for (const std::shared_ptr<CursorWindow>& window : open_windows()) {
        if (window->is_closed()) {
            window->release();
            const std::lock_guard lock{mutex_};
            std::erase(windows_, window);
        } else {
            by_demand.emplace_back(window->wanted_bytes(), window);
        }
    }
    if (thread_.is_stopping()) {
        return std::nullopt;
    }

    // Each gets an equal share, and what the modest ones leave goes to the rest.
    std::ranges::sort(by_demand, {}, [](const auto& entry) { return entry.first; });
    const std::uint64_t bytes = bytes_for_windows();
    std::uint64_t bytes_left = bytes;
    std::size_t windows_left = by_demand.size();
    std::uint64_t spare_bytes = parts_->budget.capacity_bytes();
    bool are_complete = true;
    for (const auto& [wanted_bytes, window] : by_demand) {
        const std::uint64_t share = std::min(wanted_bytes, bytes_left / windows_left--);
        bytes_left -= share;
        are_complete = window->update({share, max_items_ / 2 / by_demand.size()}) && are_complete;
        spare_bytes -= std::min(spare_bytes, window->planned_bytes());

        // The user has moved meanwhile, or the first frame has shown how large they are.
        if (window->wanted_bytes() != wanted_bytes) {
            are_complete = false;
            wake();
        }
    }

    const bool is_short = bytes < parts_->budget.capacity_bytes() / 2;
    bool has_more = false;
    for (const auto& [wanted_bytes, window] : by_demand) {
        has_more = (are_complete && !is_short && window->fill_disk(spare_bytes)) || has_more;
        window->report_progress();
    }
    if (has_more) {
        return std::chrono::milliseconds{0};
    }
    return is_short && !by_demand.empty() ? Delay{shrunk_time} : std::nullopt;
}

}  // namespace datacache::detail
