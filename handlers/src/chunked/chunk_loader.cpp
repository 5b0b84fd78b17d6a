#include "handlers/src/chunked/chunk_loader.hpp"

#include <algorithm>
#include <map>

#include "handlers/src/chunked/selection.hpp"

namespace datacache::chunked {

ChunkLoader::ChunkLoader(const ChunkStore& store, ChunkedArray::Source source)
    : store_{store}, source_{std::move(source)}, chunks_in_block_(store.grid().dimensions(), 1) {
    const Grid& grid = store.grid();
    for (std::size_t axis = 0; axis < grid.dimensions(); ++axis) {
        if (!source_.block_shape.empty()) {
            const std::uint64_t extent = std::min(source_.block_shape[axis], grid.shape()[axis]);
            chunks_in_block_[axis] = std::max<std::uint64_t>(divide_up(extent, grid.chunk_shape()[axis]), 1);
        }
        blocks_ *= static_cast<std::uint32_t>(divide_up(grid.counts()[axis], chunks_in_block_[axis]));
    }
}

void ChunkLoader::require_valid(const ChunkedArray::Source& source, const Grid& grid) {
    if (!source.load) {
        throw Error{ErrorCode::invalid_argument, "the source of a chunked array has no load function"};
    }
    if (!source.block_shape.empty() && source.block_shape.size() != grid.dimensions()) {
        throw Error{ErrorCode::invalid_argument,
                    "the source's block shape has " + std::to_string(source.block_shape.size()) +
                        " axes, and the array has " + std::to_string(grid.dimensions())};
    }
}

std::uint32_t ChunkLoader::block_of(ChunkNumber chunk) const noexcept {
    const Shape& counts = store_.grid().counts();
    std::uint64_t block = 0;
    std::uint64_t stride = 1;
    std::uint64_t rest = chunk;
    for (std::size_t axis = counts.size(); axis-- > 0; rest /= counts[axis]) {
        block += rest % counts[axis] / chunks_in_block_[axis] * stride;
        stride *= divide_up(counts[axis], chunks_in_block_[axis]);
    }
    return static_cast<std::uint32_t>(block);
}

std::vector<ChunkNumber> ChunkLoader::chunks_of(std::uint32_t block) const {
    const Grid& grid = store_.grid();
    Box box(grid.dimensions());
    std::uint64_t rest = block;
    for (std::size_t axis = box.size(); axis-- > 0;) {
        const std::uint64_t blocks_on_axis = divide_up(grid.counts()[axis], chunks_in_block_[axis]);
        const std::uint64_t extent = chunks_in_block_[axis] * grid.chunk_shape()[axis];
        const std::uint64_t start = rest % blocks_on_axis * extent;
        box[axis] = {start, std::min(extent, grid.shape()[axis] - start)};
        rest /= blocks_on_axis;
    }
    return Selection{grid, box}.chunks();
}

bool ChunkLoader::can_keep_whole_array() const {
    const Options& options = store_.cache().options();
    if (store_.grid().chunks() <= store_.chunks_that_fit()) {
        return true;
    }
    if (options.directory.empty() || options.read_only) {
        return false;
    }
    return store_.id().persistence() == Persistence::eternal ||
           static_cast<double>(store_.grid().array_bytes()) <
               static_cast<double>(options.disk_quota) * options.disk_high_mark;
}

void ChunkLoader::load(std::span<const ChunkNumber> wanted, const ChunkVisitor& visit) const {
    std::map<std::uint32_t, std::vector<ChunkNumber>> by_block;
    for (const ChunkNumber chunk : wanted) {
        by_block[block_of(chunk)].push_back(chunk);
    }

    const bool with_the_rest = can_keep_whole_array();
    for (const auto& [block, chunks] : by_block) {
        load_in_block(block, chunks, with_the_rest, visit);
    }
}

void ChunkLoader::load_block(std::uint32_t block) const {
    load_in_block(block, {}, true, {});
}

void ChunkLoader::load_in_block(std::uint32_t block, std::span<const ChunkNumber> wanted, bool with_the_rest,
                                const ChunkVisitor& visit) const {
    const ArrayLocks::Lock lock{store_.locks(), ArrayLocks::Kind::block, block};
    store_.require_current();

    // Another thread may have loaded them while this one waited for the lock.
    std::vector<ChunkNumber> missing = store_.visit_stored(wanted, visit);
    if (missing.empty() && !wanted.empty()) {
        return;
    }

    const auto is_wanted = [wanted](ChunkNumber chunk) { return std::ranges::binary_search(wanted, chunk); };
    if (with_the_rest) {
        std::ranges::copy_if(chunks_of(block), std::back_inserter(missing),
                             [&](ChunkNumber chunk) { return !is_wanted(chunk) && !store_.contains(chunk); });
        std::ranges::sort(missing);
    }

    for (std::span<const ChunkNumber> rest = missing; !rest.empty();) {
        std::vector<AnyOwned> buffers = allocate_batch(rest);
        std::vector<ChunkedArray::Request> requests;
        requests.reserve(buffers.size());
        for (std::size_t index = 0; index < buffers.size(); ++index) {
            requests.push_back({store_.grid().box_of(rest[index]), buffers[index].bytes()});
        }
        source_.load(requests, buffers.size() < rest.size());

        for (std::size_t index = 0; index < buffers.size(); ++index) {
            const AnyRef elements = publish(rest[index], std::move(buffers[index]));
            if (!is_wanted(rest[index])) {
                continue;
            }
            if (!elements) {
                store_.throw_missing(rest[index]);
            }
            visit(rest[index], elements);
        }
        rest = rest.subspan(buffers.size());
    }
}

std::vector<AnyOwned> ChunkLoader::allocate_batch(std::span<const ChunkNumber> chunks) const {
    DataCache& cache = store_.cache();
    const Grid& grid = store_.grid();

    // Holding the source's share while the chunks take theirs keeps it free, whatever others have pinned.
    const AnyOwned reserve = cache.alloc_any(ElementType::byte, source_.working_bytes + grid.element_bytes());
    std::vector<AnyOwned> buffers;
    buffers.push_back(store_.allocate(grid.bytes_of(chunks.front())));
    if (chunks.size() == 1) {
        return buffers;
    }

    const Stats stats = cache.stats();
    const std::uint64_t taken = std::min(stats.owned_bytes + stats.index_bytes, stats.memory_limit);
    const std::uint64_t most_bytes = (stats.memory_limit - taken) / 4 * 3;
    std::uint64_t bytes = 0;
    for (const ChunkNumber chunk : chunks.subspan(1)) {
        bytes += grid.bytes_of(chunk) + item_overhead_bytes;
        if (bytes > most_bytes) {
            break;
        }

        // Writes will make room soon, but pins may never drop, so only the first are worth waiting for.
        AnyOwned buffer = store_.try_allocate(grid.bytes_of(chunk));
        if (!buffer && cache.stats().queued_bytes >= 2 * grid.full_chunk_bytes()) {
            buffer = store_.allocate(grid.bytes_of(chunk));
        }
        if (!buffer) {
            // The budget is full, and adding the chunks takes a little of it too.
            buffers.resize(buffers.size() - buffers.size() / 4);
            break;
        }
        buffers.push_back(std::move(buffer));
    }
    return buffers;
}

AnyRef ChunkLoader::publish(ChunkNumber chunk, AnyOwned elements) const {
    const ArrayLocks::Lock lock{store_.locks(), ArrayLocks::Kind::chunk, chunk};
    if (store_.is_edited(chunk)) {
        elements.reset();
        return store_.find(chunk);
    }
    return store_.add_loaded(chunk, std::move(elements));
}

}  // namespace datacache::chunked
