#include "memcache/src/cursor/cursor_window.hpp"

#include <algorithm>
#include <string>
#include <utility>

namespace datacache::detail {
namespace {

constexpr std::chrono::seconds retry_after{1};
constexpr std::size_t frames_ahead_for_each_behind = 3;

/// The frames that come soonest go before the far ones of every cursor.
constexpr std::size_t near_frames = 4;

/// Bounds the work of one update, whatever the options say.
constexpr std::size_t max_window_frames = 1024;

/// The window whose frame this thread is loading, if any.
thread_local const CursorWindow* loading_window = nullptr;

struct LoadingScope {
    explicit LoadingScope(const CursorWindow* window) noexcept { loading_window = window; }
    ~LoadingScope() { loading_window = nullptr; }

    LoadingScope(const LoadingScope&) = delete;
    LoadingScope& operator=(const LoadingScope&) = delete;
};

bool is_among(const std::vector<std::size_t>& indexes, std::size_t index) noexcept {
    return std::ranges::find(indexes, index) != indexes.end();
}

}  // namespace

CursorWindow::CursorWindow(DataCache& cache, std::shared_ptr<CursorScheduler> scheduler, Sequence sequence,
                           CursorOptions options)
    : cache_{cache},
      scheduler_{std::move(scheduler)},
      sequence_{std::move(sequence)},
      options_{std::move(options)},
      is_read_ahead_(size()),
      motion_{size(), options_.loops},
      is_stored_(size()),
      fill_left_{options_.fills_disk && !cache.options().directory.empty() && !cache.options().read_only
                     ? size()
                     : 0},
      reported_{.total = size()} {
    if (sequence_.load && sequence_.fetch) {
        throw Error{ErrorCode::invalid_argument, "a Sequence has `load` or `fetch`, and not both"};
    }
    use_ = {nullptr, [unused = unused_](void* /*nothing*/) { unused->complete(); }};
}

// What a Cursor does

void CursorWindow::require_index(std::size_t index) const {
    scheduler_->parts().fork.require_own_process();
    if (index >= size()) {
        throw Error{ErrorCode::invalid_argument,
                    "there is no frame " + std::to_string(index) + " among " + std::to_string(size())};
    }
}

void CursorWindow::seek(std::size_t index) {
    require_index(index);
    scheduler_->parts().table.require_open();
    {
        const std::lock_guard lock{mutex_};
        if (!motion_.position()) {
            fill_start_ = index;
        }
        motion_.move_to(index);
        owes_on_ready_ = true;
        if (const auto failed = failures_.find(index);
            failed != failures_.end() &&
            scheduler_->parts().clock->steady() - failed->second.time > retry_after) {
            failures_.erase(failed);
        }
    }
    scheduler_->wake();
}

std::size_t CursorWindow::position() {
    scheduler_->parts().fork.require_own_process();
    const std::lock_guard lock{mutex_};
    return motion_.position().value_or(0);
}

AnyRef CursorWindow::try_get(std::size_t index) {
    // The cache answers, and not the window's pin, so that a frame which has been replaced is never returned.
    require_index(index);
    Table& table = scheduler_->parts().table;
    const CacheId& id = sequence_.frames[index].id;
    if (AnyRef found = table.hit(id)) {
        note_hit(index);
        return found;
    }
    table.require_open();

    std::unique_lock lock{mutex_};
    const auto held = held_.find(index);
    if (held == held_.end()) {
        return {};
    }
    if (HandleAccess::item(held->second)->id != id) {
        return held->second;  // Its source forbade caching it, and gave it an id of its own.
    }
    lock.unlock();

    AnyRef found = table.hit(id);  // It may have arrived just now.
    if (found) {
        note_hit(index);
    } else {
        const InsideCache inside;
        lock.lock();
        outdated_.insert(index);
        scheduler_->wake();
    }
    return found;
}

void CursorWindow::note_hit(std::size_t index) noexcept {
    if (is_read_ahead_[index].exchange(false)) {
        ++scheduler_->parts().extra_reads.memory;
    }
}

std::optional<Error> CursorWindow::failure(std::size_t index) {
    require_index(index);
    if (scheduler_->parts().table.is_closed()) {
        return closed_error();
    }

    // A copy would share its message with the scheduler's thread.
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    const auto failed = failures_.find(index);
    if (failed == failures_.end()) {
        return std::nullopt;
    }
    return Error{failed->second.error.code(), failed->second.error.what()};
}

CursorProgress CursorWindow::progress() {
    scheduler_->parts().fork.require_own_process();
    const std::lock_guard lock{mutex_};
    return {.stored = stored_count_, .failed = failures_.size(), .total = size()};
}

void CursorWindow::close() noexcept {
    if (scheduler_->parts().fork.is_inherited()) {
        return;
    }

    is_closed_ = true;
    scheduler_->wake();
    try {
        // A callback, or another cursor's loader, holds none of our loads up, so it can wait for them too.
        std::vector<std::thread::id> awaited = scheduler_->threads();
        const bool is_in_callback = scheduler_->is_own_thread();
        if (is_in_callback) {
            release();
        }
        if (is_in_callback || (loading_window != nullptr && loading_window != this)) {
            std::erase(awaited, std::this_thread::get_id());
        }
        unused_->wait(*scheduler_->parts().waits, awaited, "the cursor's loads");
    } catch (...) {
        // Our loads may be waiting for this thread. The scheduler releases the window all the same.
    }
}

std::uint64_t CursorWindow::shrink() {
    std::map<std::size_t, AnyRef> unpinned;
    if (const std::lock_guard lock{mutex_}; motion_.position()) {
        unpinned.swap(held_);
        held_.insert(unpinned.extract(*motion_.position()));
    }

    std::uint64_t bytes = 0;
    for (const auto& [index, frame] : unpinned) {
        bytes += HandleAccess::item(frame)->payload_bytes;
    }
    return bytes;
}

// The window

std::uint64_t CursorWindow::bytes_of(std::size_t index) const noexcept {
    const std::uint64_t stated = sequence_.frames[index].size_bytes;
    const std::uint64_t bytes =
        std::min(stated != 0 ? stated : largest_bytes_.load(), std::uint64_t{1} << 48U);
    return bytes + bytes / 16 + scheduler_->parts().table.overhead_bytes();
}

std::uint64_t CursorWindow::wanted_bytes() {
    std::uint64_t bytes = 0;
    for (const std::size_t index : plan({.bytes = unlimited, .frames = unlimited})) {
        bytes += bytes_of(index);
    }
    return bytes;
}

std::uint64_t CursorWindow::planned_bytes() const noexcept {
    std::uint64_t bytes = 0;
    for (const std::size_t index : last_window_) {
        bytes += bytes_of(index);
    }
    return bytes;
}

std::vector<std::size_t> CursorWindow::plan(WindowShare share) {
    std::unique_lock lock{mutex_};
    const Motion motion = motion_;
    lock.unlock();
    if (!motion.position()) {
        return {};
    }

    std::vector<std::size_t> window{*motion.position()};
    std::vector<std::size_t> behind;
    std::uint64_t bytes = bytes_of(window.front());
    const auto add = [&](std::optional<std::size_t> index, std::vector<std::size_t>& side) {
        // Until one frame has arrived, there is no telling how many of unstated size will fit.
        const bool fits =
            index && (sequence_.frames[*index].size_bytes != 0 || largest_bytes_ != 0 || side.size() < 2) &&
            bytes + bytes_of(*index) <= share.bytes &&
            window.size() + behind.size() < std::min<std::uint64_t>(share.frames, max_window_frames);
        if (!fits || is_among(window, *index) || is_among(behind, *index)) {
            return false;
        }
        bytes += bytes_of(*index);
        side.push_back(*index);
        return true;
    };

    for (bool grows_ahead = true, grows_behind = true; grows_ahead || grows_behind;) {
        // The first frame behind comes early, so that even a small window survives a turn.
        const bool is_turn_of_behind = window.size() > 1 + frames_ahead_for_each_behind * behind.size();
        if (grows_behind && (is_turn_of_behind || !grows_ahead)) {
            grows_behind =
                behind.size() < options_.max_frames_behind && add(motion.behind(behind.size() + 1), behind);
        } else {
            grows_ahead =
                window.size() <= options_.max_frames_ahead && add(motion.ahead(window.size()), window);
        }
    }
    window.insert(window.end(), behind.begin(), behind.end());
    return window;
}

void CursorWindow::drop_all_but(const std::vector<std::size_t>& window) {
    for (auto next = attempts_.begin(); next != attempts_.end();) {
        if (const auto entry = next++; !entry->second.is_for_disk && !is_among(window, entry->first)) {
            entry->second.outcome->is_dropped = true;
            is_read_ahead_[entry->first] = entry->second.pending.ready();
            entry->second.pending.cancel();
            attempts_.erase(entry);
        }
    }

    std::map<std::size_t, AnyRef> unpinned;  // They are dropped once the lock is released.
    const std::lock_guard lock{mutex_};
    for (auto next = held_.begin(); next != held_.end();) {
        if (const auto frame = next++; outdated_.contains(frame->first) || !is_among(window, frame->first)) {
            unpinned.insert(held_.extract(frame));
        }
    }
    outdated_.clear();
}

bool CursorWindow::is_settled(std::size_t index) {
    const std::lock_guard lock{mutex_};
    return held_.contains(index) || failures_.contains(index);
}

bool CursorWindow::update(WindowShare share) {
    if (is_closed_) {
        return true;  // Another cursor's callback may have released it during this step.
    }
    const std::vector<std::size_t> window = plan(share);
    drop_all_but(window);
    collect_for_disk(window);

    // After a turn or a jump, the requests that are kept take their new places in the queue.
    const bool is_in_order = window.size() < 2 || last_window_.size() < 3 || window[1] == last_window_[1] ||
                             window[1] == last_window_[2];
    last_window_ = window;

    std::vector<std::size_t> arrived;
    bool is_complete = true;
    for (std::size_t rank = 0; rank < window.size(); ++rank) {
        const std::size_t index = window[rank];
        const Urgency urgency = rank == 0             ? Urgency::high
                                : rank <= near_frames ? Urgency::normal
                                                      : Urgency::low;
        while (!is_settled(index)) {
            Attempt& attempt = attempts_.contains(index)
                                   ? attempts_.at(index)
                                   : attempts_.emplace(index, request(index, urgency)).first->second;
            if (!attempt.pending.ready()) {
                if (std::exchange(attempt.urgency, urgency) != urgency || !is_in_order) {
                    attempt.pending.set_urgency(urgency);
                }
                is_complete = false;
                break;
            }
            if (collect(index, attempt, true)) {
                arrived.push_back(index);
            }
            attempts_.erase(index);
        }
    }

    if (const std::lock_guard lock{mutex_}; owes_on_ready_) {
        const std::size_t wanted = *motion_.position();
        owes_on_ready_ = !held_.contains(wanted) && !failures_.contains(wanted);
        if (const InsideCache inside; !owes_on_ready_ && !is_among(arrived, wanted)) {
            arrived.insert(arrived.begin(), wanted);
        }
    }
    for (std::size_t next = 0; next < arrived.size() && !is_closed_; ++next) {
        call_quietly(options_.on_ready, arrived[next]);
    }
    return is_complete;
}

// Requests

CursorWindow::Attempt CursorWindow::request(std::size_t index, Urgency urgency) {
    Attempt attempt{.pending = {}, .outcome = std::make_shared<Attempt::Outcome>(), .urgency = urgency};
    auto loader = [self = shared_from_this(), use = use_, outcome = attempt.outcome, index] {
        return self->load(index, *outcome);
    };
    const bool was_read_ahead = is_read_ahead_[index].exchange(true);
    attempt.pending = cache_.get_or_load_any_async(sequence_.frames[index].id, std::move(loader), urgency);

    if (!attempt.pending.ready()) {
        attempt.pending.on_done([scheduler = scheduler_] { scheduler->wake(); });
    } else if (!attempt.outcome->has_run && (was_read_ahead || is_read_ahead_[index].exchange(false))) {
        ++scheduler_->parts().extra_reads.memory;  // The frame was in memory, and pinning it is no read.
    }
    return attempt;
}

AnyLoaded CursorWindow::load(std::size_t index, Attempt::Outcome& outcome) {
    outcome.has_run = true;
    const std::shared_ptr<void> working_memory =
        scheduler_->admission().admit(sequence_.frames[index].working_bytes, [&] {
            const std::lock_guard lock{mutex_};
            return motion_.position() == index ? FrameNeed::now
                   : outcome.is_dropped        ? FrameNeed::no_longer
                                               : FrameNeed::soon;
        });

    const LoadingScope scope{this};
    if (sequence_.fetch) {
        outcome.fetched = sequence_.fetch(cache_, index);

        // If the item has another id, `fetch` has counted its read, and the miss of ours was none.
        if (outcome.fetched && HandleAccess::item(outcome.fetched)->id != sequence_.frames[index].id) {
            ++scheduler_->parts().extra_reads.missed;
        }
    }
    return sequence_.load ? sequence_.load(cache_, index) : AnyLoaded{};
}

bool CursorWindow::collect(std::size_t index, Attempt& attempt, bool keeps) {
    AnyRef frame;
    try {
        frame = attempt.pending.get();
        frame = frame ? std::move(frame) : std::move(attempt.outcome->fetched);
        if (!frame && !attempt.outcome->has_run) {
            return false;  // It followed another cursor's `fetch`, which has put the item in the cache.
        }
        if (!frame) {
            throw Error{ErrorCode::damaged,
                        to_string(sequence_.frames[index].id) + " is neither in the cache nor in its source"};
        }
    } catch (...) {
        const Error error = current_error(ErrorCode::handler_failed);
        const InsideCache inside;
        const std::lock_guard lock{mutex_};
        failures_.insert_or_assign(
            index, FailedFrame{Error{error.code(), error.what()}, scheduler_->parts().clock->steady()});
        stored_count_ -= is_stored_[index] ? 1U : 0U;
        is_stored_[index] = false;
        return true;
    }

    largest_bytes_ = std::max<std::uint64_t>({largest_bytes_, HandleAccess::item(frame)->payload_bytes, 1});
    note_stored(index);
    if (const InsideCache inside; keeps) {
        const std::lock_guard lock{mutex_};
        held_.emplace(index, frame);
    }
    return true;
}

void CursorWindow::note_stored(std::size_t index) {
    const std::lock_guard lock{mutex_};
    stored_count_ += is_stored_[index] ? 0U : 1U;
    is_stored_[index] = true;
}

// Filling the disk

void CursorWindow::collect_for_disk(const std::vector<std::size_t>& window) {
    // This cannot wait until the windows are complete: a ready request pins its frame, and enough of those
    // keep every other request from starting.
    for (auto next = attempts_.begin(); next != attempts_.end();) {
        if (const auto entry = next++; !is_among(window, entry->first) && entry->second.pending.ready()) {
            if (!collect(entry->first, entry->second, false)) {
                note_stored(entry->first);
            }
            attempts_.erase(entry);
        }
    }
}

bool CursorWindow::fill_disk(std::uint64_t spare_bytes) {
    // The windows are complete, so every request that is left is for the disk.
    std::unique_lock lock{mutex_};
    if (is_closed_ || fill_left_ == 0 || !motion_.position() ||
        attempts_.size() >= cache_.options().load_threads) {
        return false;
    }
    const std::size_t index = (fill_start_ + size() - fill_left_) % size();
    const bool is_known = is_stored_[index] || failures_.contains(index);
    lock.unlock();

    // Asking for a frame that is stored would read all of it, and push out what the user may come back to.
    const auto is_in_cache = [&] {
        try {
            return cache_.contains(sequence_.frames[index].id);
        } catch (const Error&) {
            return false;  // The request meets the same error, and keeps it as the frame's failure.
        }
    };
    if (!is_known && !attempts_.contains(index)) {
        if (is_in_cache()) {
            note_stored(index);
        } else if (bytes_of(index) > spare_bytes / (attempts_.size() + 1)) {
            return false;  // Its loader would wait for the windows' memory, and then fail a sound frame.
        } else {
            attempts_.emplace(index, request(index, Urgency::low)).first->second.is_for_disk = true;
        }
    }
    --fill_left_;
    return true;
}

void CursorWindow::report_progress() {
    if (const CursorProgress now = progress(); std::exchange(reported_, now) != now && !is_closed_) {
        call_quietly(options_.on_progress, now);
    }
}

void CursorWindow::release() noexcept {
    for (auto& [index, attempt] : std::exchange(attempts_, {})) {
        attempt.pending.cancel();
    }
    std::unique_lock lock{mutex_};
    std::map<std::size_t, AnyRef> unpinned = std::exchange(held_, {});
    lock.unlock();

    unpinned.clear();
    use_.reset();
}

}  // namespace datacache::detail
