#include "memcache/src/disk/layouts/blocked_layout.hpp"

#include <utility>

#include "memcache/src/disk/format/body_writer.hpp"
#include "memcache/src/disk/layouts/direct_writes.hpp"
#include "memcache/src/disk/state/event_tally.hpp"

namespace datacache::disk {
namespace {

/// The memory that a block takes while it waits to be committed, without its metadata.
constexpr std::size_t placed_block_bytes = 1 << 10;

/// With more blocks than this, a write does not wait for the free space to be surveyed.
constexpr std::uint64_t max_blocks_searched = 4096;

constexpr std::int64_t groups_counted_per_ms = 4;
constexpr std::chrono::milliseconds min_counting_interval{200};

Extent extent_of(const RecordHeader& header) noexcept {
    return {header.body_offset, header.body_offset + header.body_bytes};
}

/// A large block is whole pages, for direct I/O.
std::uint64_t block_alignment(std::uint64_t bytes) noexcept {
    return bytes >= large_body_bytes ? page_bytes : 1;
}

bool needs_erasing(RecordLog& log, Changes changes) {
    const auto is_there = [&](const Change* change) {
        return !log.find(*change->id, Fetch::header).is_absent();
    };

    // A look-up may rebuild the index, so whether that is complete is asked last.
    return !log.is_settled() || std::ranges::any_of(changes, is_there) || log.is_incomplete();
}

}  // namespace

/// While this lives, making room does not evict the blocks that these ids had when it was made.
class BlockedLayout::KeptBlocks {
public:
    KeptBlocks(BlockedLayout& layout, std::vector<std::uint64_t> id_hashes)
        : layout_{&layout}, id_hashes_{std::move(id_hashes)}, made_{layout.context_->time.origin()} {
        std::ranges::sort(id_hashes_);
        layout_->kept_ = this;
    }

    ~KeptBlocks() { layout_->kept_ = nullptr; }

    KeptBlocks(const KeptBlocks&) = delete;
    KeptBlocks& operator=(const KeptBlocks&) = delete;

    [[nodiscard]] bool contains(const RecordHeader& header) const noexcept {
        const bool is_older =
            header.origin.session != made_.session || header.origin.stamp_ns < made_.stamp_ns;
        return is_older && std::ranges::binary_search(id_hashes_, header.info.id.hash());
    }

private:
    BlockedLayout* layout_;
    std::vector<std::uint64_t> id_hashes_;
    Origin made_;
};

BlockReservation::~BlockReservation() {
    if (space_) {
        space_->unreserve(extent_);
        if (!used_) {
            space_->freed(extent_);
        }
    }
}

BlockedLayout::BlockedLayout(Context& context, const Options& options, Eraser erase_everywhere)
    : context_{&context},
      erase_everywhere_{std::move(erase_everywhere)},
      index_{context, blocked_index_path, true},
      file_{context, options},
      uses_{context.time, context.memory},
      wanted_{options.layout == Layout::blocked},
      changed_{!context.directory.is_new()} {}

Lookup BlockedLayout::find(const CacheId& id, const Folder& /*folder*/, Fetch /*fetch*/) {
    const std::shared_ptr<RecordLog> log = index_.get();
    Lookup lookup = log ? log->find(id, Fetch::header) : Lookup{};
    if (!lookup.is_found()) {
        return lookup;
    }
    if (context_->time.is_leftover(lookup.record.header)) {
        return {};
    }

    BlockedFile::Handles handles = file_.handles();
    if (!handles.buffered || lookup.record.header.kind != RecordKind::block) {
        return {Lookup::Outcome::damaged};
    }
    lookup.record.file = std::move(handles.buffered);
    lookup.record.direct_file = std::move(handles.direct);
    lookup.record.bytes = {};
    uses_.enable();
    return lookup;
}

void BlockedLayout::write(Changes changes, OldBlock old_block) {
    std::uint64_t soon_bytes = 0;
    std::vector<std::uint64_t> kept_ids;
    kept_ids.reserve(changes.size());
    for (const Change* change : changes) {
        soon_bytes += change->payload().size();
        if (old_block == OldBlock::keep) {
            kept_ids.push_back(change->id->hash());
        }
    }
    const KeptBlocks kept{*this, std::move(kept_ids)};

    std::vector<Placed> placed;
    std::size_t placed_bytes = 0;
    attempt_for(changes, [&] { prepare(); });
    for (Change* change : changes) {
        attempt(change->error, [&] {
            const std::uint64_t bytes = plain_body_bytes(change->write->info);
            const bool is_hurried = old_block == OldBlock::keep && is_slow_to_search();
            std::optional<BlockReservation> reservation =
                reserve(bytes, is_hurried ? std::nullopt : std::optional{soon_bytes});
            if (!reservation && !is_hurried) {
                // This batch's own reservations may be taking the room, and committing them makes them
                // evictable.
                commit(placed);
                if (std::optional<BlockReservation> again = reserve(bytes, 0)) {
                    reservation.emplace(std::move(*again));
                }
            }
            if (!reservation) {
                change->layout = Layout::automatic;
                return;
            }

            placed.push_back({change,
                              {.kind = RecordKind::block,
                               .info = change->write->info,
                               .origin = context_->time.origin(),
                               .body_offset = reservation->extent().start},
                              std::move(*reservation)});
            write_buffered(placed.back());
            placed_bytes += placed_block_bytes + change->write->info.metadata.size();
            if (placed_bytes >= context_->workspace.get().size()) {
                commit(placed);
                placed_bytes = 0;
            }
        });
        soon_bytes -= change->payload().size();
    }
    commit(placed);
}

bool BlockedLayout::is_slow_to_search() const noexcept {
    return space_ && !space_->is_surveyed() && blocks_at_start_ > max_blocks_searched;
}

void BlockedLayout::write_buffered(Placed& block) {
    if (!DirectWrites::can_take(*block.change->write)) {
        Appender out{*block.reservation.file(), block.header.body_offset, context_->workspace.get()};
        write_body(block.header, block.change->payload(), context_->codec.get(), out);
        out.flush();
        space_->resize(block.reservation.extent_, block.header.body_bytes);
    }
}

void BlockedLayout::commit(std::vector<Placed>& placed) {
    std::vector<Change*> changes;
    changes.reserve(placed.size());
    for (const Placed& block : placed) {
        changes.push_back(block.change);
    }

    attempt_for(changes, [&] {
        const BlockedFile::Handles handles = file_.handles();
        DirectWrites direct{*context_->files, context_->workspace.get()};
        for (Placed& block : placed) {
            if (DirectWrites::can_take(*block.change->write)) {
                direct.add_block(block.header, handles.direct ? *handles.direct : *handles.buffered,
                                 *block.change);
            }
        }
        direct.finish();

        std::vector<const RecordHeader*> headers;
        for (const Placed& block : placed) {
            if (!block.change->error) {
                headers.push_back(&block.header);
            }
        }
        if (!headers.empty()) {
            handles.buffered->sync();
            append(headers);
        }
    });

    for (Placed& block : placed) {
        block.reservation.used_ = !block.change->error;
    }
    placed.clear();
}

void BlockedLayout::append(std::span<const RecordHeader* const> headers) {
    std::shared_ptr<RecordLog> log = index_.get_for_change();
    if (!log) {
        log = RecordLog::create(*context_, blocked_index_path, true);
    }

    context_->reserve.cover(log->size_bytes());
    log->stage(
        [&](std::size_t number, Appender& out) -> std::optional<RecordHeader> {
            if (number == headers.size()) {
                return std::nullopt;
            }
            write_header(*headers[number], out);
            return *headers[number];
        },
        [this](const RecordHeader& replaced) { free_block(replaced); });

    std::optional<Error> error;
    attempt(error, [&] { log->commit(); });
    index_.take_if_named(log);
    rethrow(error);
    note_change();
}

void BlockedLayout::erase(Changes changes) {
    attempt_for(changes, [&] {
        const std::shared_ptr<RecordLog> known = index_.get();
        const std::shared_ptr<RecordLog> log =
            known && needs_erasing(*known, changes) ? index_.get_for_change() : nullptr;
        if (!log) {
            return;
        }

        for (Change* change : changes) {
            const Lookup retired = log->retire(*change->id);
            change->erased |= !retired.is_absent() && !context_->time.is_leftover(retired.record.header);
            if (retired.is_found()) {
                free_block(retired.record.header);
            } else if (!retired.is_absent() && space_) {
                space_->freed({0, space_->size()});
            }
        }
        log->commit();
        note_change();
    });
}

bool BlockedLayout::set_priority(const CacheId& id, const Folder& folder, Priority priority) {
    const std::shared_ptr<RecordLog> log =
        find(id, folder, Fetch::header).is_found() ? index_.get_for_change() : nullptr;
    return log && log->set_priority(id, priority);
}

bool BlockedLayout::complete_index() {
    const std::shared_ptr<RecordLog> known = index_.get();
    return known && known->is_incomplete() && index_.get_for_change() != nullptr;
}

void BlockedLayout::free_block(const RecordHeader& header) noexcept {
    // This is only a hint for the search. The space is not reused until `for_each_block` has made the
    // header's retirement durable.
    if (space_) {
        space_->freed(extent_of(header));
    }
}

bool BlockedLayout::can_hold(Persistence persistence, std::uint64_t payload_bytes) const noexcept {
    return persistence != Persistence::eternal && file_.wanted_bytes() != 0 &&
           plain_body_bytes(payload_bytes, context_->data_key() != nullptr) <= file_.wanted_bytes();
}

std::uint64_t BlockedLayout::overhead_bytes(const Folder& /*folder*/, std::uint64_t /*bytes*/) {
    // What the data file will take when it is next written to, beyond what it takes now.
    wanted_ = true;
    if (space_) {
        return 0;
    }
    measure();
    return excess(file_.wanted_bytes(), data_bytes_);
}

std::optional<BlockReservation> BlockedLayout::reserve(const CacheId& id, std::uint64_t bytes,
                                                       OldBlock old_block) {
    const KeptBlocks kept{*this, std::vector<std::uint64_t>(old_block == OldBlock::keep ? 1 : 0, id.hash())};
    prepare();

    // A failed write-back is reported once to each opening of a file, so a sync through a shared one could
    // take the error that another's sync has to see.
    std::shared_ptr<File> file = context_->files->open(blocked_data_path, OpenMode::update);
    if (!file) {
        throw platform::missing_file_error("open", context_->files->root() + '/' + blocked_data_path);
    }
    std::optional<BlockReservation> reservation = reserve(bytes, 0);
    if (reservation) {
        reservation->file_ = std::move(file);
    }
    return reservation;
}

std::optional<BlockReservation> BlockedLayout::reserve(std::uint64_t bytes,
                                                       std::optional<std::uint64_t> soon_bytes) {
    const std::uint64_t alignment = block_alignment(bytes);
    bytes = round_up(bytes, alignment);
    const std::optional<Extent> extent = soon_bytes ? space_->reserve(bytes, alignment, *soon_bytes)
                                                    : space_->reserve_quickly(bytes, alignment);
    if (!extent) {
        return std::nullopt;
    }
    return BlockReservation{space_, file_.handles().buffered, *extent};
}

bool BlockedLayout::resize(BlockReservation& reservation, std::uint64_t bytes) {
    return reservation.space_ == space_ && space_->resize(reservation.extent_, bytes);
}

void BlockedLayout::publish(const RecordHeader& header, BlockReservation& reservation) {
    if (!file_.is_prepared() || !resize(reservation, header.body_bytes)) {
        throw Error{ErrorCode::io_error,
                    "cannot write " + to_string(header.info.id) + ": the blocked file was removed meanwhile"};
    }
    append(std::array{&header});
    space_->unreserve(std::exchange(reservation.extent_, {}));
}

void BlockedLayout::prepare() {
    wanted_ = true;
    if (space_ && file_.is_prepared()) {
        return;
    }

    // The options may ask for a shorter file than an earlier session's.
    evict_keys(first_block_key + file_.wanted_bytes() + 1, last_block_key, max_stored_bytes);
    file_.prepare();
    load_uses();

    BlockList& blocks = *this;
    if (!std::exchange(space_, std::make_shared<BlockSpace>(file_.wanted_bytes(), blocks))) {
        context_->memory += BlockSpace::memory_bytes;
    }
    blocks_at_start_ = measure().items;
}

void BlockedLayout::for_each_block(std::uint64_t offset, const std::function<bool(const Block&)>& visit) {
    if (const std::shared_ptr<RecordLog> log = index_.get_for_change()) {
        log->for_each_keyed(first_block_key + offset + 1, last_block_key, [&](const RecordHeader& header) {
            const bool is_kept = (kept_ != nullptr && kept_->contains(header)) ||
                                 context_->holds.contains(hash_group(header.info.id.group()));
            return visit({extent_of(header), is_kept ? BlockSpace::in_use : last_used(header)});
        });
    }
}

std::vector<Extent> BlockedLayout::gaps_in(const Extent& stretch) {
    std::vector<Extent> gaps;
    std::uint64_t free_from = stretch.start;
    const auto visit = [&](const Block& taken) {
        if (const std::uint64_t end = std::min(taken.extent.start, stretch.end); free_from < end) {
            gaps.push_back({free_from, end});
        }
        free_from = std::max(free_from, taken.extent.end);
        return free_from < stretch.end;
    };

    space_ ? space_->for_each_taken(stretch.start, visit) : for_each_block(stretch.start, visit);
    visit({{stretch.end, stretch.end}});
    return gaps;
}

void BlockedLayout::evict(const Extent& extent) {
    evict_keys(first_block_key + extent.start + 1, last_block_key, extent.end);
}

void BlockedLayout::evict_keys(std::uint64_t first, std::uint64_t last, std::uint64_t starts_before) {
    const std::shared_ptr<RecordLog> log = index_.get_for_change();
    if (!log) {
        return;
    }

    EventTally tally{*context_, GroupEvent::Kind::swept};
    IdBatch ids{[&](std::span<const CacheId> some) {
        context_->counters.swept += erase_everywhere_(some);
        tally.report();
    }};
    log->for_each_keyed(first, last, [&](const RecordHeader& header) {
        if (header.body_offset < starts_before) {
            tally.add(header);
            ids.add(header.info.id);
        }
        return header.body_offset < starts_before;
    });
    ids.finish();
}

void BlockedLayout::for_each(const RecordVisitor& visit) {
    if (const std::shared_ptr<RecordLog> log = index_.get()) {
        log->walk().for_each_live(visit);
    }
}

bool BlockedLayout::for_each(const Folder& folder, const RecordVisitor& visit) {
    bool going = true;
    if (const std::shared_ptr<RecordLog> log = index_.get()) {
        const std::uint64_t first = first_key_of(folder.group_hash);
        log->for_each_keyed(first, first | item_key_mask, [&](const RecordHeader& header) {
            going = context_->time.is_leftover(header) ||
                    context_->directory.folder_of(header.info.id).path != folder.path ||
                    visit(header, record_bytes(header) + header.body_bytes);
            return going;
        });
    }
    return going;
}

Usage BlockedLayout::measure(const Folder& folder) {
    Usage usage;
    for_each(folder, [&](const RecordHeader&, std::uint64_t disk_bytes) {
        usage += usage_of(disk_bytes, 1);
        return true;
    });
    return usage;
}

std::int64_t BlockedLayout::last_used(const RecordHeader& header) {
    if (context_->time.is_leftover(header) || context_->time.has_expired(header)) {
        return GroupSummary::undated + 1;
    }
    const std::int64_t written = context_->time.written(header.origin);
    return std::max(written, uses_.last_used(header.info.id.hash()).value_or(written));
}

void BlockedLayout::load_uses() {
    uses_.enable();
    if (!uses_loaded_) {
        if (const std::unique_ptr<File> file = context_->files->open(blocked_uses_path, OpenMode::read)) {
            uses_.load(*file);
        }
        uses_loaded_ = true;
    }
}

void BlockedLayout::save_uses() {
    if (!uses_.has_unsaved()) {
        return;
    }
    load_uses();

    // Not synced: losing it only makes the order of eviction worse.
    PartialFile partial{*context_->files, context_->directory, version_path};
    Appender out{*partial.file(), 0, context_->workspace.get()};
    uses_.save(out);
    if (index_.get()) {
        partial.rename_to(blocked_uses_path);
        measure();
    }
}

void BlockedLayout::note_change() {
    changed_ = true;
    measure();
}

std::uint64_t BlockedLayout::disk_bytes(const char* path) const {
    const platform::FileStatus status = context_->files->status(path).value_or(platform::FileStatus{});
    return status.kind == FileKind::regular ? file_bytes(status) : 0;
}

Tally BlockedLayout::measure() {
    const LogSlot::Summary index = index_.summary();
    data_bytes_ = disk_bytes(blocked_data_path);
    const Usage now = index.usage + usage_of(data_bytes_ + disk_bytes(blocked_uses_path), 0, group_count_);
    context_->groups.add_loose(Persistence::permanent, now - std::exchange(usage_, now));
    is_untidy_ = index.tally.is_mostly_dead() || (now.bytes != 0 && now.items == 0 && !wanted_);
    return index.tally;
}

void BlockedLayout::count_groups() {
    if (!std::exchange(changed_, false)) {
        return;
    }

    group_count_ = 0;
    const std::shared_ptr<RecordLog> log = index_.get();

    // Two groups that share a range of keys count as one.
    for (std::uint64_t first = 0; log && first < first_block_key;) {
        log->for_each_keyed(std::exchange(first, first_block_key), first_block_key - 1,
                            [&](const RecordHeader& header) {
                                ++group_count_;
                                first = (key_of(header.info.id) | item_key_mask) + 1;
                                return false;
                            });
    }
    measure();
    count_due_ = context_->time.steady() + min_counting_interval + Due{usage_.groups / groups_counted_per_ms};
}

void BlockedLayout::fit() {
    if (data_bytes_ != 0 && file_.wanted_bytes() != 0 && !space_) {
        prepare();
    }
}

void BlockedLayout::compact() {
    context_->reserve.run_with_room([&] { index_.compact(); });
    measure();
}

bool BlockedLayout::tidy() {
    if (std::exchange(is_untidy_, false)) {
        compact();
        if (!wanted_ && !index_.get()) {
            remove();
        }
        is_untidy_ = false;
    } else if (is_slow_to_search()) {
        space_->survey_next_region();
    } else if (context_->time.steady() >= count_due()) {
        count_groups();
    } else {
        return false;
    }
    return true;
}

void BlockedLayout::remove() {
    evict_keys(0, first_block_key - 1, max_stored_bytes);
    index_.remove();
    file_.remove();
    context_->files->remove_file(blocked_uses_path);
    drop_space();
    group_count_ = 0;
    measure();
}

void BlockedLayout::forget() {
    index_.forget();
    file_.forget();
    drop_space();
    group_count_ = 0;
    usage_ = {};
    data_bytes_ = 0;
    changed_ = true;
}

void BlockedLayout::drop_space() noexcept {
    if (std::exchange(space_, nullptr)) {
        context_->memory -= BlockSpace::memory_bytes;
    }
}

}  // namespace datacache::disk
