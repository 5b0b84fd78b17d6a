#include "memcache/src/write/write_queue.hpp"

#include <algorithm>
#include <utility>

#include "memcache/src/inside_cache.hpp"

namespace datacache::detail {
namespace {

using namespace std::chrono_literals;

// These are real times, not the Clock's: nothing depends on them but speed.
constexpr auto batching_delay = 25ms;
constexpr auto first_backoff = 100ms;
constexpr auto longest_backoff = 2000ms;

constexpr std::uint64_t max_batch_bytes = 64 << 20;
constexpr std::uint64_t worthwhile_bytes = 4 << 20;

constexpr std::uint64_t yielding_batch_bytes = 1 << 20;
constexpr auto yielding_time = 250ms;

}  // namespace

bool WriteQueue::is_at(const QueueEntry& change, Stage stage) const noexcept {
    return change.stage == stage && change.flush_count == flush_count_;
}

void WriteQueue::move(QueueEntry& change, Entries& list, Stage stage) noexcept {
    change.queue_hook.unlink();
    change.stage = stage;
    change.flush_count = flush_count_;
    list.push_back(change);
}

void WriteQueue::push(QueueEntry& change, std::optional<Priority> priority, std::size_t item_bytes) noexcept {
    const std::lock_guard lock{mutex_};
    size_ += change.stage == Stage::outside ? 1U : 0U;
    item_bytes_ = item_bytes_ - std::exchange(change.item_bytes, item_bytes) + item_bytes;
    change.list = static_cast<std::uint8_t>(priority ? 1 + static_cast<int>(*priority) : 0);

    if (change.stage == Stage::outside || is_at(change, Stage::waiting) || is_at(change, Stage::failed)) {
        move(change, waiting_[change.list], Stage::waiting);
        note_work();
    }
}

void WriteQueue::note_work() noexcept {
    if (!write_at_) {
        write_at_ = std::chrono::steady_clock::now() + batching_delay;
        wake_writer();
    } else if (is_urgent()) {
        wake_writer();
    }
}

void WriteQueue::wake_writer() noexcept {
    if (!batch_) {  // It looks for more after each batch anyway.
        writer_.wake();
    }
}

void WriteQueue::postpone(QueueEntry& change) noexcept {
    if (const std::lock_guard lock{mutex_}; is_at(change, Stage::waiting)) {
        move(change, waiting_[change.list], Stage::waiting);
    }
}

void WriteQueue::hurry(QueueEntry& change) noexcept {
    const std::lock_guard lock{mutex_};
    if (is_at(change, Stage::waiting) || is_at(change, Stage::failed)) {
        move(change, due_, Stage::due);
        wake_writer();
    }
}

void WriteQueue::hurry_all() noexcept {
    if (const std::lock_guard lock{mutex_}; write_at_) {
        write_at_ = Instant{};
        wake_writer();
    }
}

void WriteQueue::set_eager(bool eager) noexcept {
    const std::lock_guard lock{mutex_};
    eager_ = eager;
    wake_writer();
}

void WriteQueue::yield_to_reads() noexcept {
    yield_until_ = clock_.steady() + yielding_time;
}

std::size_t WriteQueue::bytes_for_group(std::string_view group) noexcept {
    return 2 * (group.size() + sizeof(GroupErasure) + 32);
}

void WriteQueue::erase_group(std::string_view group, Charge& charge) {
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    if (groups_.insert_or_assign(std::string{group}, Stage::waiting).second) {
        charge.spend(bytes_for_group(group));
        ++size_;
    }
    if (batch_) {
        batch_->changes_left = 0;  // What is added to the group from now on must follow its erasure.
    }
    note_work();
}

bool WriteQueue::is_erasing(std::string_view group) const {
    const std::lock_guard lock{mutex_};
    return groups_.contains(group);
}

std::vector<std::string> WriteQueue::groups_to_erase() const {
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    std::vector<std::string> names;
    names.reserve(groups_.size());
    for (const auto& [group, stage] : groups_) {
        names.push_back(group);
    }
    return names;
}

std::optional<Error> WriteQueue::flush() {
    Flush flush;
    const Await await_writer{*this, flush.done};
    {
        const std::lock_guard lock{mutex_};
        if (closed_ || (size_ == 0 && !batch_)) {
            return closed_ ? std::optional{closed_error_} : std::nullopt;
        }

        ++flush_count_;
        due_.splice(due_.end(), failed_);
        for (Entries& changes : waiting_) {
            due_.splice(due_.end(), changes);
        }
        move(flush, due_, Stage::flush);
        flush.first_batch = batch_number_ + 1;
        flushes_.push_back(flush);
        wake_writer();
    }

    await(flush.done);
    return flush.error;
}

std::size_t WriteQueue::flushes_waiting() const noexcept {
    const std::lock_guard lock{mutex_};
    return flushes_.size();
}

void WriteQueue::await(Completion& completion) {
    const std::thread::id writer = writer_thread_;
    completion.wait(waits_, {&writer, 1}, "the cache's writer");
}

std::optional<Error> WriteQueue::take_loss() noexcept {
    const std::lock_guard lock{mutex_};
    return std::exchange(loss_, std::nullopt);
}

std::optional<Error> WriteQueue::failure() const noexcept {
    const std::lock_guard lock{mutex_};
    return failure_;
}

std::uint64_t WriteQueue::batch_bytes() const noexcept {
    // A batch's memory comes free only at its end, so a small budget needs several.
    return std::min(budget_.capacity_bytes() / 2, max_batch_bytes);
}

bool WriteQueue::is_urgent() const noexcept {
    return eager_ || item_bytes_ >= std::min(batch_bytes(), worthwhile_bytes);
}

Delay WriteQueue::ready_in() const noexcept {
    const std::lock_guard lock{mutex_};
    if (!due_.empty() || (write_at_ && is_urgent())) {
        return 0ms;
    }
    return sooner(time_until(write_at_), time_until(retry_at_));
}

std::vector<GroupErasure> WriteQueue::begin_batch(std::size_t max_changes) {
    const InsideCache inside;
    const std::lock_guard lock{mutex_};
    std::vector<GroupErasure> erasures;
    erasures.reserve(groups_.size());
    for (const auto& [group, stage] : groups_) {
        erasures.push_back({.group = group});
    }

    // Nothing below throws.
    for (auto& [group, stage] : groups_) {
        stage = Stage::running;
    }
    if (time_until(retry_at_) == 0ms) {
        retry_at_.reset();
        due_.splice(due_.end(), failed_);
    }

    const bool yields = clock_.steady() < yield_until_.load();
    ++batch_number_;
    batch_.emplace(
        RunningBatch{.changes_left = max_changes,
                     .max_bytes = yields ? std::min(batch_bytes(), yielding_batch_bytes) : batch_bytes()});
    return erasures;
}

QueueEntry* WriteQueue::take() noexcept {
    const std::lock_guard lock{mutex_};
    while (!due_.empty() && due_.front().stage == Stage::flush) {
        if (static_cast<Flush&>(due_.front()).first_batch > batch_number_) {
            return nullptr;
        }
        move(due_.front(), batch_->flushes, Stage::flush);
    }

    const auto waiting = std::ranges::find_if_not(waiting_, [](const Entries& list) { return list.empty(); });
    if (due_.empty() && waiting == waiting_.end()) {
        if (std::ranges::none_of(groups_, [](const auto& group) { return group.second == Stage::waiting; })) {
            write_at_.reset();
        }
        return nullptr;
    }
    if (batch_->changes_left == 0 || batch_->bytes > batch_->max_bytes) {
        return nullptr;
    }

    QueueEntry& change = due_.empty() ? waiting->front() : due_.front();
    change.queue_hook.unlink();
    change.stage = Stage::running;
    --batch_->changes_left;
    batch_->bytes += change.item_bytes;
    return &change;
}

void WriteQueue::finish(const GroupErasure& erasure) noexcept {
    const std::lock_guard lock{mutex_};
    const auto found = groups_.find(erasure.group);
    if (erasure.error) {
        record_failure(*erasure.error);
        found->second = Stage::failed;
    } else if (found->second == Stage::running) {
        budget_.credit(bytes_for_group(erasure.group));
        groups_.erase(found);
        --size_;
    }
}

void WriteQueue::note_failure(const Error& error, bool is_given_up) noexcept {
    const std::lock_guard lock{mutex_};
    record_failure(error);
    loss_ = is_given_up ? error : loss_;
}

void WriteQueue::record_failure(const Error& error) noexcept {
    failure_ = error;
    batch_->has_failed = true;
    for (Flush& flush : flushes_) {
        if (flush.first_batch <= batch_number_ && !flush.error) {
            flush.error = error;
        }
    }
}

void WriteQueue::finish(QueueEntry& change, Outcome outcome) noexcept {
    const std::lock_guard lock{mutex_};
    batch_->has_untried = batch_->has_untried || outcome == Outcome::not_tried;

    // A flush that began during this batch is owed an attempt of its own.
    const bool is_owed = !flushes_.empty() && flushes_.back().first_batch > batch_number_;
    if (outcome == Outcome::done) {
        remove(change);
    } else if (is_owed || outcome == Outcome::not_tried) {
        move(change, batch_->owed, Stage::due);
    } else if (outcome == Outcome::changed) {
        move(change, waiting_[change.list], Stage::waiting);
        note_work();
    } else {
        move(change, failed_, Stage::failed);
    }
}

void WriteQueue::end_batch() noexcept {
    const std::lock_guard lock{mutex_};
    schedule_retry();
    if (batch_->has_untried) {
        batch_->owed.splice(batch_->owed.end(), batch_->flushes);
    }
    due_.splice(due_.begin(), batch_->owed);

    batch_->flushes.clear_and_dispose([this](QueueEntry* entry) {
        auto& flush = static_cast<Flush&>(*entry);
        flush.flush_hook.unlink();
        flush.error = flush.error ? flush.error : loss_;
        flush.done.complete();
    });
    batch_.reset();
    budget_.notify();
}

void WriteQueue::schedule_retry() noexcept {
    const bool group_failed =
        std::ranges::any_of(groups_, [](const auto& group) { return group.second == Stage::failed; });
    if (failed_.empty() && !group_failed) {
        failure_.reset();
        retry_at_.reset();
        backoff_ = batch_->has_failed ? backoff_ : 0ms;
    } else if (!retry_at_) {
        backoff_ = std::clamp(2 * backoff_, first_backoff, longest_backoff);
        retry_at_ = std::chrono::steady_clock::now() + backoff_;
    }
}

void WriteQueue::remove(QueueEntry& change) noexcept {
    change.queue_hook.unlink();
    change.stage = Stage::outside;
    item_bytes_ -= std::exchange(change.item_bytes, 0);
    --size_;
}

void WriteQueue::abandon(QueueEntry& change) noexcept {
    const std::lock_guard lock{mutex_};
    remove(change);
}

void WriteQueue::close() noexcept {
    const std::lock_guard lock{mutex_};
    closed_ = true;
    writer_thread_ = std::thread::id{};
    for (; !groups_.empty(); groups_.erase(groups_.begin())) {
        budget_.credit(bytes_for_group(groups_.begin()->first));
        --size_;
    }
    flushes_.clear_and_dispose([this](Flush* flush) {
        flush->queue_hook.unlink();
        flush->error = closed_error_;
        flush->done.complete();
    });
}

}  // namespace datacache::detail
