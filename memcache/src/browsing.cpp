#include "memcache/internal/browsing.hpp"

#include <algorithm>

#include "memcache/src/read/reader.hpp"

namespace datacache::detail {
namespace {

constexpr std::uint64_t peek_piece_bytes = 64 << 10;

Core& open_core_of(const DataCache& cache) {
    Core& core = Core::of(cache);
    core.require_open();
    return core;
}

}  // namespace

ReadsByTier reads_by_tier(const DataCache& cache) {
    SharedParts& parts = *Core::of(cache).parts;
    const std::uint64_t extra_hits = parts.extra_reads.memory + parts.table.prefetched_hits();
    const Stats stats = cache.stats();
    const auto less = [](std::uint64_t all, std::uint64_t extra) { return all - std::min(all, extra); };
    return {.memory = less(stats.memory_hits, extra_hits),
            .disk = less(stats.disk_hits + stats.prefetched, parts.extra_reads.disk),
            .missed = less(stats.misses, parts.extra_reads.missed)};
}

AnyRef get_own_record(DataCache& cache, const CacheId& id) {
    ExtraReads& extra = Core::of(cache).parts->extra_reads;
    if (AnyRef resident = cache.get_any_if_resident(id)) {
        ++extra.memory;
        return resident;
    }
    AnyRef stored = cache.get_any(id);
    ++(stored ? extra.disk : extra.missed);
    return stored;
}

bool peek(DataCache& cache, const CacheId& id,
          const std::function<void(std::span<const std::byte>)>& consume) {
    Core& core = open_core_of(cache);
    Location location = locate(core, id);
    for (; location.is_resident; location = locate(core, id)) {
        if (const AnyRef resident = core.parts->table.hit(id)) {
            ++core.parts->extra_reads.memory;
            consume(resident.bytes());
            return true;
        }
    }
    if (!location.ask_disk) {
        return false;
    }

    const DiskAccess::Lease store{core.disk};
    const std::unique_ptr<disk::OpenRecord> record = store->open(id);
    if (!record) {
        return false;
    }
    record->leave_unused();
    const std::uint64_t size = record->info().payload_bytes;
    std::vector<std::byte> scratch(record->range_scratch_bytes());
    std::vector<std::byte> piece;
    for (std::uint64_t offset = 0; offset < size; offset += piece.size()) {
        piece.resize(static_cast<std::size_t>(std::min(size - offset, peek_piece_bytes)));
        record->read_range(offset, piece, scratch);
        consume(piece);
    }
    return true;
}

void for_each_id(DataCache& cache, std::string_view group,
                 const std::function<void(const CacheId&, Found)>& visit) {
    Core& core = open_core_of(cache);
    const CacheId checked{group, ""};
    core.parts->table.for_each_item(checked.group(),
                                    [&](const Item& item) { visit(item.id, Found::in_memory); });
    if (!core.disk.exists()) {
        return;
    }

    core.disk.lease()->list_items(group, [&](const CacheId& id) {
        if (const Location location = core.parts->table.locate(id); location.is_resident) {
            visit(id, Found::on_disk_again);
        } else if (location.ask_disk || location.commit) {
            visit(id, Found::on_disk);
        }
    });
}

void request_recount(const DataCache& cache) {
    if (disk::Store* const store = Core::of(cache).disk.store()) {
        store->request_recount();
    }
}

std::map<std::string, std::uint64_t, std::less<>> count_unwritten(DataCache& cache) {
    std::map<std::string, std::uint64_t, std::less<>> counts;
    open_core_of(cache).parts->table.for_each_item(std::nullopt, [&](const Item& item) {
        if (item.state != ItemState::stored) {
            ++counts[std::string{item.id.group()}];
        }
    });
    return counts;
}

}  // namespace datacache::detail
