#include "memcache/src/memory/write_queue.hpp"

#include <algorithm>
#include <utility>

namespace datacache::detail {
namespace {

using namespace std::chrono_literals;

// These are real times, not the Clock's: nothing depends on them but speed.
constexpr auto batching_delay = 25ms;
constexpr auto first_backoff = 100ms;
constexpr auto longest_backoff = 2000ms;

constexpr std::size_t max_batch_changes = 8192;
constexpr std::uint64_t max_batch_bytes = 64 << 20;
constexpr std::uint64_t worthwhile_bytes = 4 << 20;

constexpr std::uint64_t yielding_batch_bytes = 1 << 20;
constexpr auto yielding_time = 250ms;

}  // namespace

std::size_t WriteQueue::bytes_for(const CacheId& id, std::size_t metadata_bytes) noexcept {
    // Its part of a batch is included, so that a write never waits for memory.
    return sizeof(CacheId) + sizeof(Change) + heap_overhead_bytes + id_heap_bytes(id) + sizeof(Batch::Entry) +
           sizeof(disk::WriteRequest) + disk::bytes_per_request + metadata_bytes;
}

std::size_t WriteQueue::bytes_for_group(std::string_view group) noexcept {
    return 2 * (group.size() + sizeof(Batch::GroupErasure) + heap_overhead_bytes);
}

Change& WriteQueue::replace(const CacheId& id, ChangeKind kind, std::size_t metadata_bytes) {
    auto& [key, change] = *changes_.try_emplace(id).first;
    change.id = &key;
    change.kind = kind;

    if (Item* const outdated = std::exchange(change.item, nullptr)) {
        outdated->change = nullptr;
        outdated_running_bytes_ += outdated->state == ItemState::writing ? outdated->entry.bytes : 0;
    }
    if (Commit* const overtaken = std::exchange(change.commit, nullptr)) {
        overtaken->hook.unlink();
        overtaken->done = true;
    }

    budget_.credit(Account::index, change.bytes);
    change.bytes = bytes_for(id, metadata_bytes);
    budget_.charge(Account::index, change.bytes);

    change.changed_while_running = change.stage == Change::Stage::running;
    return change;
}

void WriteQueue::write(Item& item) {
    const bool only_amends =
        item.state == ItemState::stored || (item.change != nullptr && item.change->only_amends);
    const std::string* const metadata = item.current_metadata();
    Change& change = replace(item.id, ChangeKind::write, metadata != nullptr ? metadata->size() : 0);
    change.only_amends = only_amends;
    change.item = &item;
    item.change = &change;
    enqueue(change);
}

void WriteQueue::erase(const CacheId& id) {
    enqueue(replace(id, ChangeKind::erase, 0));
}

void WriteQueue::commit(Commit& commit) {
    commit.overtook_a_change = changes_.contains(commit.id);
    Change& change = replace(commit.id, ChangeKind::commit, 0);
    change.commit = &commit;
    commits_.push_back(commit);
    enqueue(change);
}

void WriteQueue::erase_group(std::string_view group) {
    const auto [position, is_new] = groups_.insert_or_assign(std::string{group}, GroupErasure{});
    if (is_new) {
        budget_.charge(Account::index, bytes_for_group(position->first));
    }

    // A group is erased ahead of the changes in its batch, so a commit that came before must not follow.
    for (auto next = commits_.begin(); next != commits_.end();) {
        const Commit& commit = *next++;
        if (commit.id.group() == group && changes_.at(commit.id).commit == &commit) {
            erase(commit.id);
        }
    }
    note_work();
}

void WriteQueue::enqueue(Change& change) noexcept {
    if (change.stage == Change::Stage::due || change.stage == Change::Stage::running) {
        return;
    }
    if (change.kind == ChangeKind::commit) {
        make_due(change);
        return;
    }

    const std::size_t list = change.item != nullptr ? 1 + static_cast<std::size_t>(change.item->priority) : 0;
    change.hook.unlink();
    change.stage = Change::Stage::waiting;
    waiting_[list].push_back(change);
    note_work();
}

void WriteQueue::note_work() noexcept {
    if (!write_at_) {
        write_at_ = std::chrono::steady_clock::now() + batching_delay;
        work_.raise();
    } else if (is_urgent()) {
        work_.raise();
    }
}

void WriteQueue::make_due(Change& change) noexcept {
    change.hook.unlink();
    change.stage = Change::Stage::due;
    change.due_serial = ++due_serial_;
    if (due_.empty()) {
        work_.raise();
    }
    due_.push_back(change);
}

void WriteQueue::make_due(Changes& changes) noexcept {
    while (!changes.empty()) {
        make_due(changes.front());
    }
}

void WriteQueue::postpone(Item& item) noexcept {
    if (item.change != nullptr && item.change->stage == Change::Stage::waiting) {
        enqueue(*item.change);
    }
}

void WriteQueue::hurry(Item& item) noexcept {
    if (item.change != nullptr && item.change->stage == Change::Stage::waiting) {
        make_due(*item.change);
    }
}

void WriteQueue::hurry_all() noexcept {
    if (write_at_) {
        write_at_ = Instant{};
        work_.raise();
    }
}

void WriteQueue::set_eager(bool eager) noexcept {
    eager_ = eager;
    work_.raise();
}

void WriteQueue::yield_to_reads() noexcept {
    yield_until_ = clock_.steady() + yielding_time;
}

void WriteQueue::begin_flush(Flush& flush) noexcept {
    if (size() == 0) {
        flush.done = true;
        return;
    }

    make_due(failed_);
    for (Changes& changes : waiting_) {
        make_due(changes);
    }

    flush.last_due_serial = due_serial_;
    flush.first_batch = batch_number_ + 1;
    flush.awaits_groups = !groups_.empty();
    flushes_.push_back(flush);
    work_.raise();
}

std::optional<Error> WriteQueue::take_loss() noexcept {
    return std::exchange(loss_, std::nullopt);
}

bool WriteQueue::outdates(const CacheId& id) const {
    return changes_.contains(id) || groups_.contains(id.group());
}

bool WriteQueue::is_committing(const CacheId& id) const {
    const auto found = changes_.find(id);
    return found != changes_.end() && found->second.kind == ChangeKind::commit;
}

void WriteQueue::for_each_erasure(const std::function<void(const CacheId&)>& visit) const {
    for (const auto& [id, change] : changes_) {
        if (change.kind == ChangeKind::erase) {
            visit(id);
        }
    }
}

void WriteQueue::for_each_group_erasure(const std::function<void(std::string_view)>& visit) const {
    for (const auto& [group, erasure] : groups_) {
        visit(group);
    }
}

std::uint64_t WriteQueue::reclaimable_bytes() const noexcept {
    return outdated_running_bytes_ + (failure_ ? 0 : budget_.bytes(Account::index));
}

std::uint64_t WriteQueue::batch_bytes() const noexcept {
    // A batch's memory comes free only at its end, so a small budget needs several.
    return std::min(budget_.capacity_bytes() / 2, max_batch_bytes);
}

bool WriteQueue::is_urgent() const noexcept {
    return eager_ || budget_.bytes(Account::queued) >= std::min(batch_bytes(), worthwhile_bytes);
}

Delay WriteQueue::ready_in() const noexcept {
    if (!due_.empty() || !flushes_.empty() || (write_at_ && is_urgent())) {
        return 0ms;
    }
    return sooner(write_at_ ? Delay{time_until(*write_at_)} : std::nullopt,
                  retry_at_ ? Delay{time_until(*retry_at_)} : std::nullopt);
}

Change* WriteQueue::next_change() noexcept {
    if (!due_.empty()) {
        return &due_.front();
    }
    for (Changes& changes : waiting_) {
        if (!changes.empty()) {
            return &changes.front();
        }
    }
    return nullptr;
}

Batch WriteQueue::take_batch() {
    // All that can throw comes first.
    Batch batch;
    batch.entries.reserve(std::min(changes_.size(), max_batch_changes));
    for (const auto& [group, erasure] : groups_) {
        batch.groups.push_back({.group = group});
    }

    ++batch_number_;
    for (auto& [group, erasure] : groups_) {
        erasure.running = true;
    }
    if (retry_at_ && time_until(*retry_at_) == 0ms) {
        retry_at_.reset();
        make_due(failed_);
    }

    const std::uint64_t most_bytes =
        clock_.steady() < yield_until_ ? std::min(batch_bytes(), yielding_batch_bytes) : batch_bytes();
    std::uint64_t bytes = 0;
    while (batch.entries.size() < max_batch_changes && bytes <= most_bytes) {
        Change* const change = next_change();
        if (change == nullptr) {
            break;
        }

        change->hook.unlink();
        change->stage = Change::Stage::running;
        bytes += change->item != nullptr ? change->item->entry.bytes : 0;
        batch.entries.push_back({change, change->kind, change->item, std::exchange(change->commit, nullptr)});
        batch.entries.back().info.id = *change->id;
        batch.entries.back().only_amends = change->only_amends;
    }

    if (next_change() == nullptr) {
        write_at_.reset();
    }
    return batch;
}

void WriteQueue::finish_batch(const Batch& batch) {
    bool failed = false;
    for (const Batch::GroupErasure& erasure : batch.groups) {
        failed = failed || erasure.error;
        finish_group(erasure);
    }
    for (const Batch::Entry& entry : batch.entries) {
        failed = failed || entry.error;
        finish_entry(entry);
    }

    outdated_running_bytes_ = 0;
    schedule_retry(failed);
    finish_flushes();
    if (changes_.empty()) {
        decltype(changes_){}.swap(changes_);  // Frees the buckets, which only changes pay for.
    }
}

void WriteQueue::abandon() noexcept {
    while (!changes_.empty()) {
        forget(changes_.begin()->second);
    }
    groups_.clear();
    budget_.credit(Account::index, budget_.bytes(Account::index));
}

void WriteQueue::finish_group(const Batch::GroupErasure& erasure) noexcept {
    const auto found = groups_.find(erasure.group);
    if (erasure.error) {
        note_failure(*erasure.error);
        found->second = {.failed = true};
    } else if (found->second.running) {
        budget_.credit(Account::index, bytes_for_group(erasure.group));
        groups_.erase(found);
    }
}

void WriteQueue::finish_entry(const Batch::Entry& entry) noexcept {
    Change& change = *entry.change;
    bool changed = std::exchange(change.changed_while_running, false);

    if (entry.commit != nullptr) {
        entry.commit->error = entry.error;
    }
    if (entry.error) {
        note_failure(*entry.error);
    } else if (entry.item != nullptr && entry.item == change.item) {
        change.only_amends = true;
    }

    // What will never be written must not leave an older value on the disk.
    const bool lost = entry.commit != nullptr ? entry.commit->overtook_a_change : entry.hopeless;
    if (entry.error && lost && !changed) {
        replace(*change.id, ChangeKind::erase, 0).changed_while_running = false;
        changed = true;
        if (entry.hopeless) {
            loss_ = entry.error;
        }
    }

    // A flush that began during this batch is owed an attempt of its own.
    const bool owed = !flushes_.empty() && flushes_.back().first_batch > batch_number_;
    if (!changed && (!entry.error || entry.commit != nullptr)) {
        forget(change);
    } else if (owed) {
        change.stage = Change::Stage::due;
        change.due_serial = 0;
        due_.push_front(change);
    } else if (changed) {
        change.stage = Change::Stage::waiting;
        enqueue(change);
    } else {
        change.stage = Change::Stage::failed;
        failed_.push_back(change);
    }

    if (entry.commit != nullptr) {
        entry.commit->hook.unlink();
        entry.commit->done = true;
    }
}

void WriteQueue::forget(Change& change) noexcept {
    if (change.item != nullptr) {
        change.item->change = nullptr;
    }
    budget_.credit(Account::index, change.bytes);
    changes_.erase(changes_.find(*change.id));
}

void WriteQueue::note_failure(const Error& error) noexcept {
    failure_ = error;
    for (Flush& flush : flushes_) {
        if (flush.first_batch <= batch_number_ && !flush.error) {
            flush.error = error;
        }
    }
}

void WriteQueue::schedule_retry(bool batch_failed) noexcept {
    const bool group_failed =
        std::ranges::any_of(groups_, [](const auto& group) { return group.second.failed; });
    if (failed_.empty() && !group_failed) {
        failure_.reset();
        retry_at_.reset();
        backoff_ = batch_failed ? backoff_ : 0ms;
    } else if (!retry_at_) {
        backoff_ = std::clamp(2 * backoff_, first_backoff, longest_backoff);
        retry_at_ = std::chrono::steady_clock::now() + backoff_;
    }
}

void WriteQueue::finish_flushes() noexcept {
    flushes_.remove_and_dispose_if(
        [this](const Flush& flush) {
            return (due_.empty() || due_.front().due_serial > flush.last_due_serial) &&
                   (!flush.awaits_groups || groups_.empty() || flush.first_batch <= batch_number_);
        },
        [this](Flush* flush) {
            flush->error = flush->error ? flush->error : loss_;
            flush->done = true;
        });
}

}  // namespace datacache::detail
