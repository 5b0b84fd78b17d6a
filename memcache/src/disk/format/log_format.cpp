#include "memcache/src/disk/format/log_format.hpp"

#include "memcache/src/checksum.hpp"
#include "memcache/src/disk/format/names.hpp"

namespace datacache::disk {
namespace {

constexpr std::uint64_t format1_magic = 0x0a47'4f4c'3143'44dc;   // "\xdc" "DC1LOG\n"
constexpr std::uint64_t manifest_magic = 0x0a47'4f4c'3243'44dc;  // "\xdc" "DC2LOG\n"
constexpr std::size_t manifest_fields = 16;
constexpr std::size_t entry_bytes = 16;
constexpr std::size_t checksum_bytes = 8;

bool is_expiring(const RecordHeader& header) noexcept {
    return header.info.expires_in ||
           (header.kind == RecordKind::block && header.info.id.persistence() == Persistence::temporary);
}

bool is_consistent(const Manifest& manifest) noexcept {
    const Tally& tally = manifest.tally;
    const auto is_inside = [&](const Run& run) {
        return run.position >= manifest_bytes && std::max(run.position, run.entries) <= max_stored_bytes &&
               run.position + run.bytes() <= manifest.indexed;
    };
    return manifest.indexed >= manifest_bytes && manifest.indexed <= manifest.committed &&
           (manifest.indexed | manifest.committed) % record_alignment == 0 &&
           std::max({manifest.committed, tally.live_bytes, tally.retired_bytes}) <= max_stored_bytes &&
           tally.items <= manifest.committed && std::ranges::all_of(manifest.runs, is_inside);
}

}  // namespace

std::uint64_t first_key_of(std::uint64_t group_hash) noexcept {
    return group_hash & ~item_key_mask & ~first_block_key;
}

std::uint64_t key_of(const CacheId& id) noexcept {
    return first_key_of(hash_group(id.group())) | (id.hash() & item_key_mask);
}

std::uint64_t expiry_key_of(const RecordHeader& header) noexcept {
    // In nanoseconds, since stamps differ by as little as that. Dates after 2116 share the last keys.
    constexpr std::uint64_t ns_per_ms = 1'000'000;
    constexpr std::uint64_t latest_ns = last_key - 1 - first_expiry_key;
    const auto lifetime_ms =
        static_cast<std::uint64_t>(std::max<std::int64_t>(header.info.expires_in->count(), 0));
    const std::uint64_t lifetime_ns = std::min(lifetime_ms, latest_ns / ns_per_ms) * ns_per_ms;
    return first_expiry_key +
           std::min(static_cast<std::uint64_t>(header.origin.stamp_ns) + lifetime_ns, latest_ns);
}

void append_entries(const RecordHeader& header, std::uint64_t position, std::vector<IndexEntry>& entries) {
    const std::uint64_t place =
        (position / record_alignment << 16U) | at_most(record_bytes(header) / record_alignment, 0xffff);
    entries.push_back({key_of(header.info.id), place});
    if (header.kind == RecordKind::block && header.body_bytes != 0) {
        entries.push_back({first_block_key + header.body_offset + header.body_bytes, place});
    }
    if (header.info.expires_in) {
        entries.push_back({expiry_key_of(header), place});
    }
}

void Tally::add(const RecordHeader& header) noexcept {
    ++items;
    expiring_items += is_expiring(header) ? 1U : 0U;
    live_bytes += record_bytes(header);
    if (header.info.expires_in) {
        expiries_from = std::min(expiries_from, expiry_key_of(header));
    }
}

void Tally::retire(const RecordHeader& header) noexcept {
    expiring_items = excess(expiring_items, is_expiring(header) ? 1 : 0);
    lose(record_bytes(header));
}

void Tally::lose(std::uint64_t bytes) noexcept {
    items = excess(items, 1);
    live_bytes = excess(live_bytes, bytes);
    retired_bytes += bytes;
}

bool Tally::is_mostly_dead(bool still_grows) const noexcept {
    const std::uint64_t least_gain_bytes = still_grows ? 32 << 10 : 0;
    return retired_bytes > std::max(live_bytes, least_gain_bytes);
}

void encode_manifest(const Manifest& manifest, std::span<std::byte, manifest_bytes> out) noexcept {
    std::ranges::fill(out, std::byte{});
    FieldWriter fields{out.data() + manifest_fields};
    fields.put(manifest.committed);
    fields.put(manifest.indexed);
    fields.put(manifest.tally.items);
    fields.put(manifest.tally.expiring_items);
    fields.put(manifest.tally.live_bytes);
    fields.put(manifest.tally.retired_bytes);
    if (!manifest.is_format1) {
        fields.put(manifest.tally.expiries_from);
    }
    for (const Run& run : manifest.runs) {
        fields.put(run.position);
        fields.put(run.entries);
    }

    store(out.data(), manifest.is_format1 ? format1_magic : manifest_magic);
    store(out.data() + sizeof manifest_magic, detail::checksum(out.subspan(manifest_fields)));
}

std::optional<Manifest> parse_manifest(ConstBytes bytes) {
    if (bytes.size() < manifest_bytes) {
        return std::nullopt;
    }
    FieldReader fields{bytes.data()};
    const auto magic = fields.take<std::uint64_t>();
    if ((magic != manifest_magic && magic != format1_magic) ||
        fields.take<std::uint64_t>() !=
            detail::checksum(bytes.first(manifest_bytes).subspan(manifest_fields))) {
        return std::nullopt;
    }

    Manifest manifest{.is_format1 = magic == format1_magic};
    manifest.committed = fields.take<std::uint64_t>();
    manifest.indexed = fields.take<std::uint64_t>();
    manifest.tally.items = fields.take<std::uint64_t>();
    manifest.tally.expiring_items = fields.take<std::uint64_t>();
    manifest.tally.live_bytes = fields.take<std::uint64_t>();
    manifest.tally.retired_bytes = fields.take<std::uint64_t>();
    manifest.tally.expiries_from =
        manifest.is_format1 ? first_expiry_key : std::max(fields.take<std::uint64_t>(), first_expiry_key);

    // Format 1 has one more run in the place of that field.
    while (manifest.runs.size() < max_runs + (manifest.is_format1 ? 1 : 0)) {
        const Run run{fields.take<std::uint64_t>(), fields.take<std::uint64_t>()};
        if (run.entries == 0) {
            break;
        }
        manifest.runs.push_back(run);
    }
    return is_consistent(manifest) ? std::optional{std::move(manifest)} : std::nullopt;
}

std::size_t run_page_length(std::size_t entries) noexcept {
    return checksum_bytes + entries * entry_bytes;
}

void encode_run_page(std::span<const IndexEntry> entries, std::uint64_t position, Bytes out) noexcept {
    FieldWriter fields{out.data() + checksum_bytes};
    for (const IndexEntry& entry : entries) {
        fields.put(entry.key);
        fields.put(entry.place);
    }
    store(out.data(), detail::checksum(out.subspan(checksum_bytes, entries.size() * entry_bytes), position));
}

std::vector<IndexEntry> parse_run_page(ConstBytes bytes, std::uint64_t position) {
    if (bytes.size() < checksum_bytes ||
        load<std::uint64_t>(bytes.data()) != detail::checksum(bytes.subspan(checksum_bytes), position)) {
        return {};
    }

    std::vector<IndexEntry> entries((bytes.size() - checksum_bytes) / entry_bytes);
    FieldReader fields{bytes.data() + checksum_bytes};
    for (IndexEntry& entry : entries) {
        entry.key = fields.take<std::uint64_t>();
        entry.place = fields.take<std::uint64_t>();
    }
    return entries;
}

}  // namespace datacache::disk
