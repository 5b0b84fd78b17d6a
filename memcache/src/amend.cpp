// DataCache::set_metadata and set_priority, which change what is kept with an item, and not its contents.

#include <algorithm>
#include <memory>
#include <utility>

#include <datacache/datacache.hpp>

#include "memcache/src/changes.hpp"
#include "memcache/src/option_checks.hpp"
#include "memcache/src/peers.hpp"
#include "memcache/src/read/record_read.hpp"

namespace datacache {
namespace detail {
namespace {

constexpr std::uint64_t copy_step_bytes = 32 << 10;

struct Amendment {
    std::optional<std::string_view> metadata{};
    std::optional<Priority> priority{};
};

/// A record whose whole payload is in memory.
struct WholeRecord final : disk::PendingRecord {
    WholeRecord(disk::Store& to, disk::WriteRequest whole) : store{to}, request{std::move(whole)} {}

    void commit() override {
        store.write({&request, 1});
        if (request.error) {
            throw Error{*request.error};
        }
    }

    disk::Store& store;
    disk::WriteRequest request;
};

/// Only its priority changes, which needs no copy.
struct ReprioritisedRecord final : disk::PendingRecord {
    ReprioritisedRecord(disk::Store& in, const disk::RecordInfo& wanted) : store{in}, info{wanted} {}

    void commit() override { exists = store.set_priority(info); }

    disk::Store& store;
    const disk::RecordInfo& info;
    bool exists = true;  ///< If a later change overtakes this one, there was such an item.
};

/// For a small record this takes less room than a stream's scratch space, which the least budget cannot hold.
bool rewrite_whole(Core& core, const PendingRead& read, disk::OpenRecord& record,
                   const disk::RecordInfo& info, Layout layout) {
    const auto length = static_cast<std::size_t>(info.payload_bytes);
    const AnyOwned space = core.allocator.array(ElementType::byte, length + record.whole_scratch_bytes());
    disk::ReadRequest request{&record, {space.bytes().data(), length}, space.bytes().subspan(length), {}};
    core.disk.store()->read({&request, 1});
    if (request.error && request.error->code() == ErrorCode::damaged) {
        return false;
    }
    if (request.error) {
        throw Error{*request.error};
    }

    WholeRecord copy{*core.disk.store(), {info, request.buffer, layout}};
    commit_record(core, read.id, copy, &read);
    return true;
}

/// Copies the record a piece at a time, which needs neither its handler nor room for it.
bool rewrite_record(Core& core, const PendingRead& read, const Amendment& amendment) {
    AnyOwned space;
    const DiskAccess::Lease store{core.disk};
    const std::unique_ptr<disk::OpenRecord> record = store->open(read.id);
    if (!record) {
        return false;
    }

    disk::RecordInfo info = record->info();
    info.priority = amendment.priority.value_or(info.priority);
    info.metadata = amendment.metadata.value_or(info.metadata);
    info.compression = core.options.codec ? info.compression : Compression::none;
    if (info.priority == record->info().priority && info.metadata == record->info().metadata) {
        return true;
    }

    if (info.metadata == record->info().metadata) {
        ReprioritisedRecord change{*store, info};
        commit_record(core, read.id, change, &read);
        return change.exists;
    }

    const Layout layout = parse_array_type(info.type) ? core.options.layout : Layout::automatic;
    const std::size_t write_bytes = store->writer_scratch_bytes();
    if (info.payload_bytes <= write_bytes) {
        return rewrite_whole(core, read, *record, info, layout);
    }

    // One allocation, so that threads cannot each hold a part and wait for the rest.
    const auto piece_bytes = static_cast<std::size_t>(std::min(info.payload_bytes, copy_step_bytes));
    space =
        core.allocator.array(ElementType::byte, write_bytes + piece_bytes + record->range_scratch_bytes());
    const std::span<std::byte> write_scratch = space.bytes().first(write_bytes);
    const std::span<std::byte> piece = space.bytes().subspan(write_bytes, piece_bytes);
    const std::span<std::byte> read_scratch = space.bytes().subspan(write_bytes + piece_bytes);

    const std::unique_ptr<disk::RecordWriter> copy = store->open_writer(info, layout, write_scratch);
    for (std::uint64_t offset = 0; offset < info.payload_bytes; offset += copy_step_bytes) {
        const auto size = static_cast<std::size_t>(std::min(copy_step_bytes, info.payload_bytes - offset));
        try {
            record->read_range(offset, piece.first(size), read_scratch);
        } catch (const Error& error) {
            if (error.code() == ErrorCode::damaged) {
                return false;
            }
            throw;
        }
        copy->append(piece.first(size));
    }

    copy->finish(info.metadata);
    commit_record(core, read.id, *copy, &read);
    return true;
}

bool amend(Core& core, const CacheId& id, const Amendment& amendment) {
    core.disk.require_writable(id.persistence());
    Table& table = core.parts->table;

    std::unique_ptr<Metadata> metadata;
    if (amendment.metadata) {
        metadata = std::make_unique<Metadata>(Metadata{std::string{*amendment.metadata}});
    }
    const std::size_t queued_bytes = change_bytes(id, metadata ? metadata->text.size() : max_metadata_bytes);
    const std::size_t bytes =
        (metadata ? metadata->heap_bytes() : 0) + (core.disk.is_writable() ? queued_bytes : 0);

    // An amendment writes the whole item again, so it must not bring back contents that have been replaced.
    Registration turn = exclude_other_writers(core, id);
    while (true) {
        if (Charge charge = *core.allocator.reserve(bytes);
            table.amend(id, metadata, amendment.priority, charge)) {
            table.keep_until_written(id, &Claims::turn, std::move(turn));
            return true;
        }

        Location location = table.begin_read(id, false);
        if (location.is_own_read) {
            const OwnedRead read{core, std::move(location.read)};
            return rewrite_record(core, *read, amendment);
        }
        if (location.commit) {
            core.parts->writes.await(location.commit->done);
        } else if (location.read && !location.read->is_load) {
            location.read->wait(*core.parts->waits, table.closing());
        } else if (!location.is_resident) {
            return false;
        }
    }
}

}  // namespace
}  // namespace detail

bool DataCache::set_metadata(const CacheId& id, std::string_view metadata) {
    detail::check_metadata(metadata);
    return detail::amend(core(), id, {.metadata = metadata});
}

bool DataCache::set_priority(const CacheId& id, Priority priority) {
    detail::check_priority(priority);
    return detail::amend(core(), id, {.priority = priority});
}

}  // namespace datacache
