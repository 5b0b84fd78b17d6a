#include "memcache/src/amender.hpp"

#include <algorithm>
#include <memory>

#include "memcache/src/reader.hpp"

namespace datacache::detail {
namespace {

constexpr std::uint64_t copy_step_bytes = 32 << 10;

}  // namespace

bool Amender::amend(const CacheId& id, const Amendment& amendment) {
    disk_.require_writable(id.persistence());

    MetadataVersions metadata;
    if (amendment.metadata) {
        metadata.emplace_front(*amendment.metadata);
    }
    const std::size_t queued_bytes =
        WriteQueue::bytes_for(id, amendment.metadata ? amendment.metadata->size() : max_metadata_bytes);
    const Need need{.bytes = heap_bytes(metadata) + (disk_.is_writable() ? queued_bytes : 0)};

    while (true) {
        Pilot pilot{memory_, publisher_};
        std::shared_ptr<Flight> other;
        {
            Lock lock{memory_};
            do {
                allocator_.make_room(lock, need);
            } while (lock.await_commit(id));

            const Whereabouts where = locate(memory_, lock, disk_, id);
            if (where.resident != nullptr && amendment.metadata) {
                memory_.residents.set_metadata(*where.resident, metadata);
            }
            if (where.resident != nullptr && amendment.priority) {
                memory_.residents.set_priority(*where.resident, *amendment.priority);
            }

            other = memory_.flights.find(id);
            if (!where.ask_disk || (other && other->kind == Flight::Kind::load)) {
                return where.resident != nullptr;
            }
            if (other) {
                lock.join(*other);
                continue;
            }
            pilot.begin(id, Flight::Kind::read);
        }
        return rewrite_record(pilot.flight(), amendment);
    }
}

bool Amender::rewrite_record(const Flight& flight, const Amendment& amendment) {
    AnyOwned space;
    const DiskAccess::Lease store{disk_};
    const std::unique_ptr<disk::OpenRecord> record = store->open(flight.id);
    if (!record) {
        return false;
    }

    disk::RecordInfo info = record->info();
    info.priority = amendment.priority.value_or(info.priority);
    info.metadata = amendment.metadata.value_or(info.metadata);
    info.compression = options_.codec ? info.compression : Compression::none;
    if (info.priority == record->info().priority && info.metadata == record->info().metadata) {
        return true;
    }

    // One allocation, so that threads cannot each hold a part and wait for the rest.
    const std::size_t write_bytes = store->writer_scratch_bytes();
    const auto piece_bytes = static_cast<std::size_t>(std::min(info.payload_bytes, copy_step_bytes));
    space = allocator_.array(ElementType::byte, write_bytes + piece_bytes + record->range_scratch_bytes());
    const std::span<std::byte> write_scratch = space.bytes().first(write_bytes);
    const std::span<std::byte> piece = space.bytes().subspan(write_bytes, piece_bytes);
    const std::span<std::byte> read_scratch = space.bytes().subspan(write_bytes + piece_bytes);

    const Layout layout = parse_array_type(info.type) ? options_.layout : Layout::automatic;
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
    publisher_.commit(flight.id, *copy, &flight);
    return true;
}

}  // namespace datacache::detail
