#include "memcache/src/disk/front/writing.hpp"

namespace datacache::disk {
namespace {

/// Bounds the memory that a batch takes while it is written.
constexpr std::size_t max_batch_changes = 8192;
constexpr std::size_t max_batch_folders = 256;

// A change, its place in a few lists, its index entry and the record that it replaces, as their vectors grow.
static_assert(sizeof(Change) + 5 * sizeof(Change*) + 3 * (sizeof(IndexEntry) + sizeof(Retirement)) <=
              bytes_per_request);

/// What a folder and a log take before they hold anything.
constexpr std::uint64_t new_group_bytes = 2 * page_bytes;

/// A record's share of a log's index, with the runs that merging has left behind.
constexpr std::uint64_t index_bytes_per_record = 128;

/// What a record adds to the disk's usage, at most.
std::uint64_t disk_bytes_for(const RecordInfo& info, Layout layout) noexcept {
    const std::uint64_t header = header_bytes(info);
    const std::uint64_t body =
        plain_body_bytes(std::min(info.payload_bytes, 2 * max_stored_bytes), is_encrypted(info));
    if (layout == Layout::distinct) {
        return round_up(header, page_bytes) + round_up(body, page_bytes);
    }
    return header + index_bytes_per_record + (layout == Layout::common ? body : index_bytes_per_record);
}

bool has_room_for_more(ChangeBatch& batch) noexcept {
    return batch.in_order().size() < max_batch_changes && batch.folders().size() < max_batch_folders;
}

template <class Request>
void fail_requests(std::span<Request> requests, const std::optional<Error>& error) {
    for (Request& request : requests) {
        request.error = error;
    }
}

/// The requests that are left after a batch of the first `count`. A batch that lacked descriptors is done
/// again.
template <class Request>
std::span<Request> after_batch(Layouts& layouts, std::span<Request> requests, std::size_t count) {
    const bool is_repeated = std::ranges::any_of(requests.first(count), [&](const Request& request) {
        return request.error && layouts.open_fewer_files(*request.error);
    });
    return is_repeated ? requests : requests.subspan(count);
}

}  // namespace

ChangeLock Writing::begin_change(WriteLock::Order order) {
    ChangeLock lock = context_->read_only ? ChangeLock{context_->change_mutex} : turns_->begin(order);
    if (is_closed_) {
        throw Error{ErrorCode::closed, "the cache is closed"};
    }
    if (context_->read_only) {
        throw Error{ErrorCode::read_only,
                    "the directory " + context_->files->root() + " was opened read-only"};
    }

    Directory& directory = context_->directory;
    if (!layouts_->within_file_limit([&] { return directory.is_in_place(); })) {
        directory.restore();
        const Totals lost = context_->groups.totals();
        context_->counters.damaged +=
            directory.is_new() ? positive(lost.counted.items + lost.eternal.items) : 0;
        context_->holds.load();
        context_->reserve.release();
        turns_->start_over();
    }
    directory.sync_after_crash();
    return lock;
}

void Writing::write(std::span<WriteRequest> requests) {
    std::optional<Error> error;
    attempt(error, [&] {
        const auto lock = begin_change();
        while (!requests.empty()) {
            requests = after_batch(*layouts_, requests, write_some(requests));
        }
    });
    fail_requests(requests, error);
}

std::size_t Writing::write_some(std::span<WriteRequest> requests) {
    // The summaries of groups that are written during the first scan cannot be dropped until it ends.
    if (!scanner_->is_complete() && context_->groups.is_overfull()) {
        std::optional<Error> left_for_upkeep;
        attempt(left_for_upkeep, [&] { scanner_->finish(); });
    }

    ChangeBatch batch{context_->directory};
    std::uint64_t bytes = 0;
    for (const WriteRequest& request : requests) {
        const Layout layout = layouts_->choose(request.layout, request.info);
        bytes += disk_bytes_for(request.info, layout);
        const std::uint64_t with_folders = bytes + batch.folders().size() * new_group_bytes;
        if (!batch.in_order().empty() &&
            (!has_room_for_more(batch) || with_folders > sweeper_->batch_bytes())) {
            break;
        }

        Change& change = batch.add(request.info.id);
        change.write = &request;
        change.layout = layout;
    }

    const std::vector<Change*> changes = batch.by_folder();
    for (Change* change : changes) {
        attempt(change->error, [&] { require_possible(change->write->info, change->layout); });
    }
    write_again_after_compacting(place(batch));
    sweeper_->free_replaced();

    std::size_t count = 0;
    for (Change& change : batch.in_order()) {
        attempt(change.error, [&] { conclude(change, change.write->info); });
        sweeper_->explain(change.error);
        requests[count++].error = std::move(change.error);
    }
    return count;
}

std::vector<Change*> Writing::place(ChangeBatch& batch) {
    const Totals totals = context_->groups.totals();
    context_->reserve.refill(positive(totals.counted.bytes + totals.eternal.bytes));
    attempt_for(batch.by_folder(), [&] { make_room(batch); });

    std::vector<Change*> allowed = batch.by_folder();
    layouts_->write(allowed, [&] { make_room(batch); });
    return allowed;
}

void Writing::make_room(ChangeBatch& batch) {
    const std::vector<Change*> pending = batch.by_folder();
    Sweeper::Demand demand{.changes = pending};
    bool has_blocks = false;
    for_each_folder(pending, [&](const Folder& folder, Changes changes) {
        bool needs_folder = false;
        std::uint64_t packed_bytes = 0;
        for (const Change* change : changes) {
            const std::uint64_t bytes = disk_bytes_for(change->write->info, change->layout);
            demand.add(folder.persistence, bytes);
            packed_bytes += change->layout == Layout::common ? bytes : 0;
            (change->layout == Layout::blocked ? has_blocks : needs_folder) = true;
        }
        if (packed_bytes != 0) {
            demand.add(folder.persistence, layouts_->overhead_bytes(Layout::common, folder, packed_bytes));
        }
        demand.add(folder.persistence, needs_folder ? new_group_bytes : 0);
        context_->groups.touch(folder.group_hash, folder.persistence);
    });

    demand.counted_bytes += has_blocks ? layouts_->overhead_bytes(Layout::blocked, {}, 0) + page_bytes : 0;
    if (demand.counted_bytes + demand.eternal_bytes != 0) {
        sweeper_->make_room(demand, batch.folders());
    }
}

void Writing::write_again_after_compacting(Changes changes) {
    std::vector<Change*> refused;
    std::uint64_t bytes = 0;
    for (Change* change : changes) {
        if (change->found_disk_full()) {
            refused.push_back(change);
            bytes += disk_bytes_for(change->write->info, change->layout);
        }
    }
    if (refused.empty() || !sweeper_->free_dead_space(bytes)) {
        return;
    }

    ChangeBatch batch{context_->directory};
    for (const Change* change : refused) {
        Change& again = batch.add(*change->id);
        again.write = change->write;
        again.layout = layouts_->choose(change->write->layout, change->write->info);
    }

    place(batch);
    for (std::size_t i = 0; i < refused.size(); ++i) {
        refused[i]->layout = batch.in_order()[i].layout;
        refused[i]->error = std::move(batch.in_order()[i].error);
    }
}

void Writing::require_possible(const RecordInfo& info, Layout layout) const {
    if (info.type.size() > max_type_bytes || info.metadata.size() > max_metadata_bytes) {
        throw Error{ErrorCode::too_large, "cannot store " + to_string(info.id) +
                                              ": a type's name and metadata hold at most " +
                                              std::to_string(max_metadata_bytes) + " bytes each"};
    }
    sweeper_->require_possible(info.id, disk_bytes_for(info, layout) + new_group_bytes, layout);
}

void Writing::conclude(const Change& change, const RecordInfo& info) {
    layouts_->watch_expiry(change, info);
    if (change.layout == Layout::blocked) {
        has_temporary_blocks_ |= info.id.persistence() == Persistence::temporary;
    } else {
        layouts_->touch(info.id, *change.folder, false);
    }
}

void Writing::erase(std::span<EraseRequest> requests) {
    std::optional<Error> error;
    attempt(error, [&] {
        const auto lock = begin_change();
        while (!requests.empty()) {
            ChangeBatch batch{context_->directory};
            for (std::size_t i = 0; i < requests.size() && has_room_for_more(batch); ++i) {
                batch.add(requests[i].id);
            }
            layouts_->erase(batch.by_folder());

            std::size_t count = 0;
            for (Change& change : batch.in_order()) {
                requests[count++].error = std::move(change.error);
            }
            requests = after_batch(*layouts_, requests, count);
        }
    });
    fail_requests(requests, error);
}

bool Writing::set_priority(const CacheId& id, Priority priority) {
    const auto lock = begin_change();
    return layouts_->set_priority(id, context_->directory.folder_of(id), priority);
}

std::uint64_t Writing::erase_group(std::string_view group) {
    const auto lock = begin_change();
    std::uint64_t erased = 0;
    for (const Persistence persistence : all_persistences) {
        const Folder folder = context_->directory.folder_of(group, persistence);
        std::size_t budget = std::numeric_limits<std::size_t>::max();
        erased += layouts_->within_file_limit(
            [&] { return layouts_->erase_folder(folder, Layouts::Blocks::erase, budget); });
    }
    context_->holds.keep(hash_group(group), 0);
    return erased;
}

void Writing::prune_unless_closed(const Folder& folder) noexcept {
    if (!is_closed_ && context_->may_change()) {
        layouts_->prune(folder);
    }
}

void Writing::close() {
    is_closed_ = true;
    if (!has_temporary_blocks_) {
        return;
    }

    IdBatch ids{[&](std::span<const CacheId> some) { layouts_->erase_from_blocks(some); }};
    layouts_->for_each_block([&](const RecordHeader& header, std::uint64_t) {
        if (header.info.id.persistence() == Persistence::temporary) {
            ids.add(header.info.id);
        }
        return true;
    });
    ids.finish();
}

}  // namespace datacache::disk
