#include "memcache/src/disk/layouts/layouts.hpp"

#include <utility>
#include <vector>

#include "memcache/src/disk/layouts/change_batch.hpp"

namespace datacache::disk {
namespace {

template <class Predicate>
std::vector<Change*> changes_where(Changes changes, const Predicate& is_wanted) {
    std::vector<Change*> selected;
    for (Change* change : changes) {
        if (!change->error && is_wanted(*change)) {
            selected.push_back(change);
        }
    }
    return selected;
}

class WritePhase {
public:
    // A write may make room by compacting. The phase then moves on, and stays odd.
    explicit WritePhase(std::atomic<std::uint64_t>& phase) noexcept : phase_{&phase}, step_{phase % 2 + 1} {
        *phase_ += step_;
    }
    ~WritePhase() { *phase_ += step_; }

    WritePhase(const WritePhase&) = delete;
    WritePhase& operator=(const WritePhase&) = delete;

private:
    std::atomic<std::uint64_t>* phase_;
    std::uint64_t step_;
};

std::uint64_t count_erased(ChangeBatch& batch) {
    std::uint64_t erased = 0;
    for (const Change& change : batch.in_order()) {
        rethrow(change.error);
        erased += change.erased ? 1U : 0U;
    }
    return erased;
}

}  // namespace

Layouts::Layouts(Context& context, const Options& options)
    : context_{&context},
      distinct_{context},
      common_{context, [this](const Folder& folder) { prune(folder); }},
      blocked_{context, options, [this](std::span<const CacheId> ids) { return erase_ids(ids); }} {}

Lookup Layouts::find(const CacheId& id, const Folder& folder, Fetch fetch) {
    // A concurrent write can move the record from a layout that has not been searched yet to one that has.
    // Each write moves it at most once, so a miss is certain if two searches fall within the same write.
    constexpr int most_looks = 4;
    std::uint64_t phase = write_phase();
    bool is_sure = phase % 2 == 0 && (!context_->read_only || context_->sharing != nullptr);

    for (int looks = 1;; ++looks) {
        Lookup lookup = find_once(id, folder, fetch);
        const std::uint64_t phase_now = write_phase();
        if (lookup.is_found() || (is_sure && phase_now == phase) || looks == most_looks) {
            return lookup;
        }
        is_sure = phase_now == phase || phase_now % 2 == 0;
        phase = phase_now;
    }
}

std::uint64_t Layouts::write_phase() const {
    if (context_->sharing == nullptr) {
        return write_phase_;
    }
    const WriteLock& lock = context_->sharing->write_lock;
    const std::uint64_t phase = write_phase_ + 2 * lock.progress();
    return lock.version() ? phase : phase | 1U;
}

Lookup Layouts::find_once(const CacheId& id, const Folder& folder, Fetch fetch) {
    // A damaged header may belong to a retired record whose successor is in another layout, so go on.
    bool saw_damage = false;
    for (RecordLayout* layout : top_down_) {
        Lookup lookup = layout->find(id, folder, fetch);
        if (lookup.is_found()) {
            return lookup;
        }
        saw_damage |= !lookup.is_absent();
    }
    return {saw_damage ? Lookup::Outcome::damaged : Lookup::Outcome::absent};
}

Layout Layouts::choose(Layout asked, const RecordInfo& info) const noexcept {
    if (asked == Layout::automatic) {
        return info.payload_bytes >= large_body_bytes ? Layout::distinct : Layout::common;
    }
    if (asked == Layout::blocked &&
        (context_->sharing != nullptr || !blocked_.can_hold(info.id.persistence(), info.payload_bytes))) {
        return Layout::distinct;
    }
    return asked;
}

void Layouts::write(Changes changes, const std::function<void()>& make_room) {
    const WritePhase phase{write_phase_};

    // Blocks go first: making room for them erases ids everywhere, and some may be left for distinct files.
    write_blocks(changes, make_room);
    in_folders(changes, [&] {
        write_in(Layout::common, changes);
        write_in(Layout::distinct, changes);
    });
    finish_writes(changes);
}

void Layouts::write_with(Change& change, const std::function<void()>& place) {
    const WritePhase phase{write_phase_};
    const std::array changes{&change};
    in_folders(changes, [&] { attempt(change.error, place); });
    finish_writes(changes);
}

void Layouts::finish_writes(Changes changes) {
    // This passes over the changes that failed, so their old records stay.
    erase(changes);
    for_each_folder(changes, [&](const Folder& folder, Changes some) {
        if (std::ranges::all_of(some, [](const Change* change) { return change->error.has_value(); })) {
            prune(folder);
        }
    });
}

void Layouts::write_blocks(Changes changes, const std::function<void()>& make_room) {
    const std::vector<Change*> blocks =
        changes_where(changes, [](const Change& change) { return change.layout == Layout::blocked; });
    write_in(Layout::blocked, blocks);

    const std::vector<Change*> displaced =
        changes_where(blocks, [](const Change& change) { return change.layout != Layout::blocked; });
    for (Change* change : displaced) {
        change->layout = choose(Layout::automatic, change->write->info);
    }

    std::optional<Error> refusal;
    if (!displaced.empty()) {
        attempt(refusal, make_room);
    }
    if (!refusal || refusal->code() != ErrorCode::disk_full) {
        fail_all(displaced, refusal);
        return;
    }

    for (Change* change : displaced) {
        change->layout = Layout::blocked;
    }
    attempt_for(displaced, [&] { blocked_.write(displaced, BlockedLayout::OldBlock::may_evict); });
    for (Change* change : displaced) {
        change->layout = change->layout == Layout::blocked ? Layout::blocked : Layout::distinct;
    }
}

void Layouts::write_in(Layout layout, Changes changes) {
    const std::vector<Change*> some =
        changes_where(changes, [&](const Change& change) { return change.layout == layout; });
    if (!some.empty()) {
        attempt_for(some, [&] { layout_for(layout).write(some); });
    }
}

void Layouts::in_folders(Changes changes, const std::function<void()>& write) {
    const std::vector<Change*> housed =
        changes_where(changes, [](const Change& change) { return change.layout != Layout::blocked; });

    std::vector<std::pair<const Folder*, Usage>> before;
    for_each_folder(housed, [&](const Folder& folder, Changes some) {
        attempt_for(some, [&] { before.emplace_back(&folder, open_folder(folder)); });
    });
    write();

    // A folder grows with its entries.
    for (const auto& folder : before) {
        std::optional<Error> harmless;
        attempt(harmless,
                [&] { context_->groups.add(*folder.first, usage_of_folder(*folder.first) - folder.second); });
    }
}

Usage Layouts::open_folder(const Folder& folder) {
    if (const Usage usage = usage_of_folder(folder); usage.groups != 0) {
        return usage;
    }

    context_->directory.make_folder(folder);
    if (const std::optional<GroupSummary> deleted = context_->groups.find(folder)) {
        context_->counters.damaged += positive(deleted->usage.items);
    }
    common_.forget_folder(folder);
    context_->groups.created(folder);

    const Usage usage = usage_of_folder(folder);
    context_->groups.add(folder, usage);
    context_->groups.use(folder);
    return usage;
}

Usage Layouts::usage_of_folder(const Folder& folder) const {
    const std::optional<platform::FileStatus> status = context_->files->status(folder.path);
    return status && status->kind == FileKind::directory ? usage_of(status->disk_bytes, 0, 1) : Usage{};
}

void Layouts::erase(Changes changes) {
    const std::vector<Change*> pending = changes_where(changes, [](const Change&) { return true; });
    erase_once(pending);

    // A copy-on-write file system needs room even to overwrite a mark, or to make a folder for notes.
    std::vector<Change*> refused;
    std::ranges::copy_if(pending, std::back_inserter(refused), &Change::found_disk_full);
    bool has_room = false;
    std::optional<Error> harmless;
    attempt(harmless, [&] { has_room = !refused.empty() && context_->reserve.release(); });
    if (has_room) {
        std::ranges::for_each(refused, [](Change* change) { change->error.reset(); });
        erase_once(refused);
    }
}

void Layouts::erase_once(Changes changes) {
    for (const Layout layout : {Layout::distinct, Layout::blocked, Layout::common}) {
        const std::vector<Change*> some =
            changes_where(changes, [&](const Change& change) { return change.layout != layout; });
        if (!some.empty()) {
            attempt_for(some, [&] { layout_for(layout).erase(some); });
        }
    }

    for_each_folder(changes, [&](const Folder& folder, Changes some) {
        if (std::ranges::any_of(some, &Change::erased)) {
            prune(folder);
        }
    });
}

std::uint64_t Layouts::erase_ids(std::span<const CacheId> ids) {
    ChangeBatch batch{context_->directory};
    for (const CacheId& id : ids) {
        batch.add(id);
    }
    erase(batch.by_folder());
    return count_erased(batch);
}

std::uint64_t Layouts::erase_folder(const Folder& folder, Blocks blocks, std::size_t& budget) {
    std::uint64_t erased = distinct_.erase_some(folder, budget);
    if (budget == 0) {
        return erased;
    }

    erased += erase_blocks(folder, blocks);
    if (blocks == Blocks::erase && blocked_.complete_index()) {
        erased += erase_blocks(folder, blocks);
    }

    erased += common_.erase_some(folder, budget);
    if (budget != 0) {
        context_->files->remove_file(folder.file(expiring_marker_name));
        prune(folder);
        context_->groups.forget(folder);
    }
    return erased;
}

std::uint64_t Layouts::erase_segment(GroupLog& group, std::uint64_t number) {
    // What its records hide in the other layouts goes first.
    const std::shared_ptr<RecordLog> log = context_->groups.may_have_files(group.folder()) || blocked_.index()
                                               ? group.slot(number)->get()
                                               : nullptr;
    if (log) {
        IdBatch ids{[&](std::span<const CacheId> some) {
            ChangeBatch batch{context_->directory};
            for (const CacheId& id : some) {
                batch.add(id).layout = Layout::common;
            }
            erase(batch.by_folder());
            count_erased(batch);
        }};
        log->walk().for_each_live([&](const RecordHeader& header, std::uint64_t) {
            ids.add(header.info.id);
            return true;
        });
        ids.finish();
    }

    group.settle();
    const std::uint64_t erased = positive(group.remove(number).items);
    prune(group.folder());
    return erased;
}

std::uint64_t Layouts::erase_blocks(const Folder& folder, Blocks blocks) {
    std::uint64_t erased = 0;
    IdBatch ids{[&](std::span<const CacheId> some) { erased += erase_from_blocks(some); }};
    blocked_.for_each(folder, [&](const RecordHeader& header, std::uint64_t) {
        const CacheId& id = header.info.id;
        if (blocks == Blocks::erase || common_.find(id, folder, Fetch::header).is_found()) {
            ids.add(id);
        }
        return true;
    });
    ids.finish();
    return erased;
}

std::uint64_t Layouts::erase_from_blocks(std::span<const CacheId> ids) {
    ChangeBatch batch{context_->directory};
    for (const CacheId& id : ids) {
        batch.add(id);
    }
    blocked_.erase(batch.by_folder());
    return count_erased(batch);
}

void Layouts::for_each(const Folder& folder, const RecordVisitor& visit) {
    for (RecordLayout* layout : top_down_) {
        if (!layout->for_each(folder, visit)) {
            return;
        }
    }
}

Usage Layouts::measure(const Folder& folder) {
    return measure_folder(folder) + blocked_.measure(folder);
}

Usage Layouts::measure_folder(const Folder& folder) {
    const Usage usage = usage_of_folder(folder);
    return usage.groups == 0 ? Usage{} : usage + common_.measure(folder) + distinct_.measure(folder);
}

void Layouts::prune(const Folder& folder) noexcept {
    try {
        const std::optional<GroupSummary> summary = context_->groups.find(folder);
        if (summary && summary->measured && summary->usage.items <= 0) {
            context_->files->remove_file(folder.file(expiring_marker_name));
        }

        const Usage usage = usage_of_folder(folder);
        context_->directory.settle_if_changed(folder.path);
        if (usage.groups != 0 && context_->files->remove_directory(folder.path)) {
            context_->groups.add(folder, -usage);
            context_->groups.forget(folder);
        }
    } catch (const std::exception&) {
        // An empty folder does no harm, and the next scan removes it.
    }
}

std::uint64_t Layouts::replaced_bytes(Changes changes) {
    std::uint64_t bytes = 0;
    for_each_folder(changes, [&](const Folder& folder, Changes some) {
        for (RecordLayout* layout : top_down_) {
            bytes += folder.persistence != Persistence::eternal ? layout->replaced_bytes(folder, some) : 0;
        }
    });
    return bytes;
}

std::uint64_t Layouts::overhead_bytes(Layout layout, const Folder& folder, std::uint64_t bytes) {
    return layout_for(layout).overhead_bytes(folder, bytes);
}

bool Layouts::set_priority(const CacheId& id, const Folder& folder, Priority priority) {
    return std::ranges::any_of(
        top_down_, [&](RecordLayout* layout) { return layout->set_priority(id, folder, priority); });
}

void Layouts::watch_expiry(const Change& change, const RecordInfo& info) {
    if (!info.expires_in) {
        return;
    }
    const Due due = context_->time.due_after(*info.expires_in);
    if (change.layout == Layout::blocked) {
        blocks_due_ = std::min(blocks_due_, due);
    } else {
        context_->groups.written_until(
            *change.folder, due, change.layout == Layout::common ? Scope::log_expiries : Scope::everything);
    }
}

void Layouts::touch(const CacheId& id, const Folder& folder, bool is_block) {
    if (is_block) {
        blocked_.uses().touch(id.hash());
    }
    if (!context_->groups.touch(folder.group_hash, folder.persistence) && !is_block) {
        context_->groups.use(folder);
    }
}

void Layouts::touch(const CacheId& id) noexcept {
    context_->groups.touch(hash_group(id.group()), id.persistence());
    blocked_.uses().touch(id.hash());
}

bool Layouts::tidy() {
    return compact() || blocked_.tidy();
}

bool Layouts::compact() {
    const WritePhase phase{write_phase_};
    return common_.tidy();
}

void Layouts::set_capacity(const MemoryPlan& plan) {
    std::ranges::for_each(top_down_, [&](RecordLayout* layout) { layout->set_capacity(plan); });
}

void Layouts::trim() {
    std::ranges::for_each(top_down_, &RecordLayout::trim);
}

void Layouts::forget() {
    std::ranges::for_each(top_down_, &RecordLayout::forget);
}

bool Layouts::is_settled() {
    return std::ranges::all_of(top_down_, &RecordLayout::is_settled);
}

bool Layouts::open_fewer_files(const Error& error) {
    if (!platform::is_out_of_descriptors(error)) {
        return false;
    }
    trim();
    return context_->file_limit.lower();
}

RecordLayout& Layouts::layout_for(Layout layout) noexcept {
    if (layout == Layout::common) {
        return common_;
    }
    return layout == Layout::blocked ? static_cast<RecordLayout&>(blocked_) : distinct_;
}

}  // namespace datacache::disk
