// Makes, finds and removes arrays, and checks the arguments of the calls on them.

#include <datacache/chunked_array.hpp>

#include <algorithm>
#include <limits>

#include <datacache/units.hpp>

#include "handlers/src/chunked/open_array.hpp"

namespace datacache {
namespace {

using chunked::ArrayLocks;
using chunked::ChunkStore;
using chunked::Description;

/// With the chunk shape filled in. Everything is checked here, before an existing array is removed.
ChunkedArrayOptions checked_options(DataCache& cache, const CacheId& id, ChunkedArrayOptions options) {
    const chunked::Grid grid{options};
    options.chunk_shape = grid.chunk_shape();
    ChunkStore::require_valid_name(id);

    // A write holds a chunk's old value and its new one, beside the cache's own tables.
    if (const std::uint64_t limit = cache.stats().memory_limit; grid.full_chunk_bytes() > limit / 4) {
        throw Error{ErrorCode::too_large, "a chunk of " + format_size(grid.full_chunk_bytes()) +
                                              " is more than a quarter of the budget of " +
                                              format_size(limit) + ": choose a smaller chunk shape"};
    }
    if (options.metadata.size() > max_metadata_bytes) {
        throw Error{ErrorCode::invalid_argument,
                    "the metadata has " + std::to_string(options.metadata.size()) +
                        " bytes, and the most is " + std::to_string(max_metadata_bytes)};
    }
    if (options.priority > Priority::high || options.compression > Compression::zstd) {
        throw Error{ErrorCode::invalid_argument,
                    "the priority or the compression is none of its enumerators"};
    }
    if (options.compression > Compression::none && !cache.options().codec) {
        throw Error{ErrorCode::missing_codec, "a compressed array needs Options::codec"};
    }
    return options;
}

/// Any other item under the id is about to be replaced, as `add` would replace it.
std::optional<Description> description_to_replace(DataCache& cache, const CacheId& id) {
    try {
        return chunked::read_description(cache, id);
    } catch (const Error& error) {
        if (error.code() != ErrorCode::type_mismatch && error.code() != ErrorCode::unsupported) {
            throw;
        }
        return std::nullopt;
    }
}

void require_writable(const DataCache& cache, const CacheId& id) {
    if (cache.options().read_only) {
        throw Error{ErrorCode::read_only,
                    "the chunked array " + to_string(id) + " cannot be changed: the cache is read-only"};
    }
}

/// The caller holds the description's lock.
void remove_array(DataCache& cache, const CacheId& id, const std::optional<Description>& description,
                  const std::shared_ptr<ArrayLocks>& locks) {
    ++locks->replacements;
    if (description) {
        cache.remove(id);
        ChunkStore{cache, id, *description, locks}.remove_all();
    }
}

void require_buffer_size(std::size_t bytes, std::size_t elements, DType dtype) {
    if (bytes != elements * dtype_bytes(dtype)) {
        throw Error{ErrorCode::invalid_argument, "the buffer has " + std::to_string(bytes) + " bytes, and " +
                                                     std::to_string(elements) + " of " +
                                                     std::string{to_string(dtype)} + " take " +
                                                     std::to_string(elements * dtype_bytes(dtype))};
    }
}

}  // namespace

ChunkedArray ChunkedArray::create(DataCache& cache, const CacheId& id, const ChunkedArrayOptions& options,
                                  std::span<const std::byte> value) {
    const Description description{checked_options(cache, id, options), chunked::random_generation()};
    const std::vector<std::byte> zero(dtype_bytes(options.dtype));
    value = value.empty() ? zero : value;
    require_buffer_size(value.size(), 1, options.dtype);
    require_writable(cache, id);

    const std::shared_ptr<ArrayLocks> locks = ArrayLocks::of(cache, id);
    const ArrayLocks::Lock lock{*locks, ArrayLocks::Kind::description};
    remove_array(cache, id, description_to_replace(cache, id), locks);

    ChunkedArray array{
        std::make_shared<chunked::OpenArray>(ChunkStore{cache, id, description, locks}, std::nullopt)};
    array.fill_bytes(array.whole(), value);
    chunked::write_description(cache, id, description);
    return array;
}

ChunkedArray ChunkedArray::from_source(DataCache& cache, const CacheId& id,
                                       const ChunkedArrayOptions& options, Source source) {
    Description description{.options = checked_options(cache, id, options), .has_source = true};
    description.generation = chunked::generation_of_source(description.options);
    chunked::ChunkLoader::require_valid(source, chunked::Grid{description.options});

    const std::shared_ptr<ArrayLocks> locks = ArrayLocks::of(cache, id);
    const ArrayLocks::Lock lock{*locks, ArrayLocks::Kind::description};
    if (!cache.options().read_only) {
        const std::optional<Description> old = description_to_replace(cache, id);
        if (old && old->generation != description.generation) {
            remove_array(cache, id, old, locks);
        } else if (old) {
            description.is_loaded = old->is_loaded;
        }
        if (!old || old->generation != description.generation || old->options.priority != options.priority ||
            old->options.compression != options.compression) {
            chunked::write_description(cache, id, description);
        }
    }
    return ChunkedArray{
        std::make_shared<chunked::OpenArray>(ChunkStore{cache, id, description, locks}, std::move(source))};
}

std::optional<ChunkedArray> ChunkedArray::open(DataCache& cache, const CacheId& id) {
    const std::shared_ptr<ArrayLocks> locks = ArrayLocks::of(cache, id);
    const ArrayLocks::Lock lock{*locks, ArrayLocks::Kind::description};
    std::optional<Description> description = chunked::read_description(cache, id);
    if (!description) {
        return std::nullopt;
    }
    return ChunkedArray{std::make_shared<chunked::OpenArray>(
        ChunkStore{cache, id, std::move(*description), locks}, std::nullopt)};
}

bool ChunkedArray::remove(DataCache& cache, const CacheId& id) {
    require_writable(cache, id);
    const std::shared_ptr<ArrayLocks> locks = ArrayLocks::of(cache, id);
    const ArrayLocks::Lock lock{*locks, ArrayLocks::Kind::description};
    const std::optional<Description> description = chunked::read_description(cache, id);
    remove_array(cache, id, description, locks);
    return description || ChunkStore::remove_orphans(cache, id);
}

const CacheId& ChunkedArray::id() const noexcept {
    return array_->store().id();
}

const ChunkedArrayOptions& ChunkedArray::options() const noexcept {
    return array_->store().description().options;
}

ChunkedArray::Box ChunkedArray::whole() const {
    Box box;
    box.reserve(shape().size());
    for (const std::uint64_t extent : shape()) {
        box.push_back({0, extent});
    }
    return box;
}

ChunkedArray::Box ChunkedArray::plane(std::size_t axis, std::uint64_t index) const {
    if (axis >= shape().size()) {
        throw Error{ErrorCode::invalid_argument, "there is no axis " + std::to_string(axis) +
                                                     ": the array has " + std::to_string(shape().size())};
    }
    Box box = whole();
    box[axis] = {index, 1};
    array_->store().grid().require_inside(box);
    return box;
}

std::size_t ChunkedArray::size_of(const Box& box) const {
    array_->store().grid().require_inside(box);

    // A box is no larger than its array, whose size fits in 63 bits.
    std::uint64_t elements = 1;
    for (const Range& range : box) {
        elements *= range.count;
    }
    const std::uint64_t bytes = elements * dtype_bytes(dtype());
    if (bytes > static_cast<std::uint64_t>(std::numeric_limits<std::ptrdiff_t>::max())) {
        throw Error{ErrorCode::too_large,
                    "no buffer on this machine can hold a box of " + format_size(bytes)};
    }
    return static_cast<std::size_t>(elements);
}

void ChunkedArray::read_bytes(const Box& box, std::span<std::byte> out) const {
    require_buffer_size(out.size(), size_of(box), dtype());
    array_->read(box, out);
}

void ChunkedArray::write_bytes(const Box& box, std::span<const std::byte> values) const {
    require_buffer_size(values.size(), size_of(box), dtype());
    require_writable(array_->store().cache(), id());
    array_->write(box, values);
}

void ChunkedArray::fill_bytes(const Box& box, std::span<const std::byte> value) const {
    require_buffer_size(value.size(), 1, dtype());
    require_writable(array_->store().cache(), id());
    array_->write(box, value);
}

Prefetch ChunkedArray::prefetch(const Box& box) const {
    const ChunkStore& store = array_->store();
    store.require_current();
    const chunked::Selection selection{store.grid(), box};
    const std::span<const chunked::ChunkNumber> chunks = selection.chunks();
    return store.prefetch(chunks.first(std::min(chunks.size(), store.chunks_that_fit())));
}

bool ChunkedArray::load_all(const std::stop_token& stop,
                            const std::function<void(std::uint64_t, std::uint64_t)>& progress) const {
    const ChunkStore& store = array_->store();
    const chunked::ChunkLoader* const loader = array_->loader();
    store.require_current();
    if (loader == nullptr || !loader->can_keep_whole_array()) {
        return true;
    }
    if (const std::optional<Description> stored = description_to_replace(store.cache(), id());
        stored && stored->generation == store.description().generation && stored->is_loaded) {
        return true;
    }

    for (std::uint32_t block = 0; block < loader->blocks(); ++block) {
        if (stop.stop_requested()) {
            return false;
        }
        loader->load_block(block);
        if (progress) {
            progress(block + 1, loader->blocks());
        }
    }

    if (!store.cache().options().read_only) {
        const ArrayLocks::Lock lock{store.locks(), ArrayLocks::Kind::description};
        store.require_current();
        Description loaded = store.description();
        loaded.is_loaded = true;
        chunked::write_description(store.cache(), id(), loaded);
    }
    return true;
}

void ChunkedArray::require_dtype(DType wanted) const {
    if (wanted != dtype()) {
        throw Error{ErrorCode::type_mismatch, "the elements of " + to_string(id()) + " are " +
                                                  std::string{to_string(dtype())} + ", not " +
                                                  std::string{to_string(wanted)}};
    }
}

}  // namespace datacache
