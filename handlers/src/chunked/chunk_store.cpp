#include "handlers/src/chunked/chunk_store.hpp"

#include <algorithm>
#include <cstring>

namespace datacache::chunked {
namespace {

/// What the names of an array's other items add to its own, at most.
constexpr std::size_t longest_suffix_bytes = 32;

/// Enough reads in flight to keep a device busy.
constexpr std::size_t max_chunks_in_window = 64;

std::string chunk_prefix_of(const CacheId& id) {
    return std::string{id.item()} + "#chunk/";
}

/// Marks are all eternal, so their names tell apart arrays whose ids differ only in persistence.
std::string edit_mark_prefix_of(const CacheId& id) {
    return std::string{id.item()} + "#edited-" + std::string{to_string(id.persistence())} + "/";
}

/// A codec shuffles bytes by the width of the stored elements, so that is kept as close as can be.
ElementType stored_element_of(std::size_t bytes) noexcept {
    switch (bytes) {
        case 1:
            return ElementType::uint8;
        case 2:
            return ElementType::uint16;
        case 4:
            return ElementType::uint32;
        default:
            return ElementType::uint64;
    }
}

bool is_numbered(std::string_view name, std::string_view prefix) noexcept {
    return name.size() > prefix.size() && name.starts_with(prefix) &&
           name.find_first_not_of("0123456789", prefix.size()) == std::string_view::npos;
}

}  // namespace

ChunkStore::ChunkStore(DataCache& cache, const CacheId& id, Description description,
                       std::shared_ptr<ArrayLocks> locks)
    : cache_{cache},
      id_{id},
      description_{std::move(description)},
      grid_{description_.options},
      locks_{std::move(locks)},
      replacements_{locks_->replacements},
      stored_element_{stored_element_of(grid_.element_bytes())},
      chunk_prefix_{chunk_prefix_of(id)},
      item_options_{.priority = description_.options.priority,
                    .metadata = std::to_string(description_.generation),
                    .compression = description_.options.compression} {}

void ChunkStore::require_valid_name(const CacheId& id) {
    if (constexpr std::size_t most = CacheId::max_part_bytes - longest_suffix_bytes;
        id.item().size() > most) {
        throw Error{ErrorCode::invalid_argument,
                    "the name of a chunked array has at most " + std::to_string(most) + " bytes"};
    }
}

CacheId ChunkStore::chunk_id(ChunkNumber chunk) const {
    return {id_.group(), chunk_prefix_ + std::to_string(chunk), id_.persistence()};
}

CacheId ChunkStore::edit_mark_id(ChunkNumber chunk) const {
    return {id_.group(), edit_mark_prefix_of(id_) + std::to_string(chunk), Persistence::eternal};
}

bool ChunkStore::is_ours(ChunkNumber chunk, std::string_view metadata, std::uint64_t bytes) const {
    return metadata == item_options_.metadata &&
           (bytes == grid_.element_bytes() || bytes == grid_.bytes_of(chunk));
}

AnyRef ChunkStore::if_ours(ChunkNumber chunk, AnyRef item) const {
    return item && is_ours(chunk, item.metadata(), item.bytes().size()) ? std::move(item) : AnyRef{};
}

AnyRef ChunkStore::find(ChunkNumber chunk) const {
    return if_ours(chunk, cache_.get_any(chunk_id(chunk)));
}

bool ChunkStore::contains(ChunkNumber chunk) const {
    const std::optional<ItemInfo> info = cache_.info(chunk_id(chunk));
    return info && is_ours(chunk, info->metadata, info->size_bytes);
}

std::vector<ChunkNumber> ChunkStore::visit_stored(std::span<const ChunkNumber> chunks,
                                                  const ChunkVisitor& visit) const {
    // Those in memory come first, or reading the others could evict them before their turn.
    std::vector<ChunkNumber> absent;
    for (const ChunkNumber chunk : chunks) {
        if (const AnyRef elements = if_ours(chunk, cache_.get_any_if_resident(chunk_id(chunk)))) {
            visit(chunk, elements);
        } else {
            absent.push_back(chunk);
        }
    }

    const bool reads_in_batches = absent.size() > 1 && !cache_.options().directory.empty();
    const std::size_t window = reads_in_batches ? std::min(chunks_that_fit() / 4, max_chunks_in_window) : 0;
    std::vector<ChunkNumber> missing;
    std::size_t requested = 1;  // This thread is about to read the first itself.
    for (std::size_t position = 0; position < absent.size(); ++position) {
        if (window > 0 && requested < absent.size() && requested <= position + window) {
            const std::size_t count = std::min(window, absent.size() - requested);
            prefetch(std::span{absent}.subspan(requested, count));
            requested += count;
        }

        if (const AnyRef elements = find(absent[position])) {
            visit(absent[position], elements);
        } else {
            missing.push_back(absent[position]);
        }
    }
    return missing;
}

Prefetch ChunkStore::prefetch(std::span<const ChunkNumber> chunks) const {
    std::vector<CacheId> ids;
    ids.reserve(chunks.size());
    for (const ChunkNumber chunk : chunks) {
        ids.push_back(chunk_id(chunk));
    }
    return ids.empty() ? Prefetch{} : cache_.prefetch(ids);
}

std::size_t ChunkStore::chunks_that_fit() const {
    const std::uint64_t bytes = cache_.stats().memory_limit / 4 * 3;
    return static_cast<std::size_t>(
        std::min(bytes / (grid_.full_chunk_bytes() + item_overhead_bytes), ChunkedArray::max_chunks));
}

AnyOwned ChunkStore::allocate(std::size_t bytes) const {
    return cache_.alloc_any(stored_element_, bytes / element_bytes(stored_element_));
}

AnyOwned ChunkStore::try_allocate(std::size_t bytes) const {
    return cache_.try_alloc_any(stored_element_, bytes / element_bytes(stored_element_));
}

AnyOwned ChunkStore::condense(AnyOwned elements) const {
    const std::span<const std::byte> bytes = elements.bytes();
    const std::size_t width = grid_.element_bytes();
    if (bytes.size() == width || std::memcmp(bytes.data(), bytes.data() + width, bytes.size() - width) != 0) {
        return elements;
    }

    // Shrinking the buffer would keep all of it charged. It is released first, so that there is room.
    const std::vector<std::byte> value(bytes.data(), bytes.data() + width);
    elements.reset();
    AnyOwned single = allocate(width);
    std::ranges::copy(value, single.bytes().begin());
    return single;
}

AnyRef ChunkStore::add(ChunkNumber chunk, AnyOwned elements) const {
    require_current();
    return cache_.add_persistent_any(chunk_id(chunk), condense(std::move(elements)), item_options_);
}

AnyRef ChunkStore::add_loaded(ChunkNumber chunk, AnyOwned elements) const {
    if (!cache_.options().read_only) {
        return add(chunk, std::move(elements));
    }

    // A read-only cache keeps only what a loader gives it, and not even that in place of a stored item.
    elements = condense(std::move(elements));
    AnyRef kept = cache_.get_or_load_any(chunk_id(chunk),
                                         [&] { return AnyLoaded{std::move(elements), item_options_}; });
    return elements ? cache_.add_any(cache_.create_id(), std::move(elements)) : kept;
}

void ChunkStore::mark_edited(ChunkNumber chunk) const {
    require_current();
    if (!description_.has_source || is_edited(chunk)) {
        return;
    }

    const ItemOptions options{.metadata = item_options_.metadata};
    Owned<std::uint8_t[]> mark = cache_.alloc<std::uint8_t[]>(1);
    mark[0] = 1;
    if (id_.persistence() == Persistence::temporary) {
        // An eternal item that is in memory only stays until the cache closes, as the array does.
        cache_.add(edit_mark_id(chunk), std::move(mark), options);
    } else {
        cache_.add_persistent(edit_mark_id(chunk), std::move(mark), options);
    }
}

bool ChunkStore::is_edited(ChunkNumber chunk) const {
    const std::optional<ItemInfo> mark = cache_.info(edit_mark_id(chunk));
    return mark && mark->metadata == item_options_.metadata;
}

void ChunkStore::remove_all() const {
    for (ChunkNumber chunk = 0; chunk < grid_.chunks(); ++chunk) {
        // A write under way either ends before this, or sees that the array has been replaced.
        const ArrayLocks::Lock lock{*locks_, ArrayLocks::Kind::chunk, chunk};
        cache_.remove(chunk_id(chunk));
        if (description_.has_source && is_edited(chunk)) {
            cache_.remove(edit_mark_id(chunk));
        }
    }
}

bool ChunkStore::remove_orphans(DataCache& cache, const CacheId& id) {
    const std::string chunk_prefix = chunk_prefix_of(id);
    const std::string mark_prefix = edit_mark_prefix_of(id);
    bool found = false;
    for (const CacheId& other : cache.items(id.group())) {
        if ((other.persistence() == id.persistence() && is_numbered(other.item(), chunk_prefix)) ||
            (other.persistence() == Persistence::eternal && is_numbered(other.item(), mark_prefix))) {
            found = cache.remove(other) || found;
        }
    }
    return found;
}

void ChunkStore::require_current() const {
    if (locks_->replacements != replacements_) {
        throw_replaced();
    }
}

void ChunkStore::throw_replaced() const {
    throw Error{ErrorCode::version_conflict,
                "the chunked array " + to_string(id_) + " has been replaced or removed since it was opened"};
}

void ChunkStore::throw_missing(ChunkNumber chunk) const {
    require_current();

    // Another process may have replaced it.
    if (const std::optional<Description> now = read_description(cache_, id_);
        now && now->generation != description_.generation) {
        throw_replaced();
    }

    const std::string what = "the chunk " + describe_box(grid_.box_of(chunk)) + " of " + to_string(id_);
    if (description_.has_source && !is_edited(chunk)) {
        throw Error{ErrorCode::damaged,
                    what + " is not in the cache, and the array was opened without its source"};
    }
    throw Error{ErrorCode::damaged,
                what + (description_.has_source ? " was written to, and then lost" : " is lost") +
                    (cache_.options().directory.empty()
                         ? ": it was evicted or removed, and the cache has no disk"
                         : ": the quota took it, or it was removed, damaged or not flushed before a crash") +
                    ". Write all of that box again, or remove the array"};
}

}  // namespace datacache::chunked
