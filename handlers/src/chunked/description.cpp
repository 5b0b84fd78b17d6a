#include "handlers/src/chunked/description.hpp"

#include <algorithm>
#include <random>
#include <vector>

namespace datacache::chunked {
namespace {

constexpr std::uint64_t description_mark = 0x4b4e'5548'432d'4344;  // "DC-CHUNK"
constexpr std::uint64_t description_version = 1;

/// The positions of the words. The shape and the chunk shape follow them.
enum Word : std::size_t {
    mark_word,
    version_word,
    generation_word,
    flags_word,
    dtype_word,
    priority_word,
    compression_word,
    dimensions_word,
    fixed_words,
};

constexpr std::uint64_t source_flag = 1;
constexpr std::uint64_t loaded_flag = 2;
constexpr std::uint64_t default_compression = 255;

bool is_well_formed(std::span<const std::uint64_t> words) noexcept {
    const std::uint64_t compression = words[compression_word];
    return words[dimensions_word] <= ChunkedArray::max_dimensions &&
           words.size() == fixed_words + 2 * words[dimensions_word] && words[dtype_word] <= 255 &&
           words[priority_word] <= static_cast<std::uint64_t>(Priority::high) &&
           (compression == default_compression ||
            compression <= static_cast<std::uint64_t>(Compression::zstd));
}

}  // namespace

std::optional<Description> read_description(DataCache& cache, const CacheId& id) {
    const auto other_item = [&id] {
        return Error{ErrorCode::type_mismatch, to_string(id) + " is not a chunked array"};
    };

    // Another item may be far larger than the budget, so its size is checked before it is read.
    const std::optional<ItemInfo> info = cache.info(id);
    if (info && (info->type != array_type_name(ElementType::uint64) || info->size_bytes > 4096)) {
        throw other_item();
    }
    const Ref<std::uint64_t[]> item = info ? cache.get<std::uint64_t[]>(id) : Ref<std::uint64_t[]>{};
    if (!item) {
        return std::nullopt;
    }

    const std::span<const std::uint64_t> words = item.span();
    if (words.size() < fixed_words || words[mark_word] != description_mark) {
        throw other_item();
    }
    if (words[version_word] != description_version) {
        throw Error{ErrorCode::unsupported, to_string(id) + " is a chunked array in format " +
                                                std::to_string(words[version_word]) +
                                                ", which this release cannot read"};
    }
    if (!is_well_formed(words)) {
        throw other_item();
    }

    const auto dimensions = static_cast<std::size_t>(words[dimensions_word]);
    const auto shape = words.subspan(fixed_words, dimensions);
    const auto chunk_shape = words.last(dimensions);
    Description description{.options = {.dtype = static_cast<DType>(words[dtype_word]),
                                        .shape = {shape.begin(), shape.end()},
                                        .chunk_shape = {chunk_shape.begin(), chunk_shape.end()},
                                        .metadata = std::string{item.metadata()},
                                        .priority = static_cast<Priority>(words[priority_word])},
                            .generation = words[generation_word],
                            .has_source = (words[flags_word] & source_flag) != 0,
                            .is_loaded = (words[flags_word] & loaded_flag) != 0};
    if (words[compression_word] != default_compression) {
        description.options.compression = static_cast<Compression>(words[compression_word]);
    }
    return description;
}

void write_description(DataCache& cache, const CacheId& id, const Description& description) {
    const ChunkedArrayOptions& options = description.options;
    Owned<std::uint64_t[]> words = cache.alloc<std::uint64_t[]>(fixed_words + 2 * options.shape.size());
    words[mark_word] = description_mark;
    words[version_word] = description_version;
    words[generation_word] = description.generation;
    words[flags_word] =
        (description.has_source ? source_flag : 0) | (description.is_loaded ? loaded_flag : 0);
    words[dtype_word] = static_cast<std::uint64_t>(options.dtype);
    words[priority_word] = static_cast<std::uint64_t>(options.priority);
    words[compression_word] =
        options.compression ? static_cast<std::uint64_t>(*options.compression) : default_compression;
    words[dimensions_word] = options.shape.size();
    std::ranges::copy(options.chunk_shape, std::ranges::copy(options.shape, words.begin() + fixed_words).out);

    // It is small and seldom read, and with no disk its eviction would hide chunks that are still there.
    cache.add_persistent(id, std::move(words), {.priority = Priority::high, .metadata = options.metadata});
}

std::uint64_t random_generation() {
    std::random_device device;
    return std::uniform_int_distribution<std::uint64_t>{}(device);
}

std::uint64_t generation_of_source(const ChunkedArrayOptions& options) {
    std::string layout{to_string(options.dtype)};
    for (std::size_t axis = 0; axis < options.shape.size(); ++axis) {
        layout += ' ' + std::to_string(options.shape[axis]) + '/' + std::to_string(options.chunk_shape[axis]);
    }
    return CacheId{layout, options.metadata}.hash();
}

}  // namespace datacache::chunked
