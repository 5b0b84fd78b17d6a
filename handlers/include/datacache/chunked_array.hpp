#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <ranges>
#include <span>
#include <stop_token>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include <datacache/datacache.hpp>
#include <datacache/nd_array.hpp>

namespace datacache {

namespace chunked {
class OpenArray;
}

/// What a ChunkedArray is. All of it is stored with the array.
struct ChunkedArrayOptions {
    DType dtype = DType::uint8;

    /// In C order: the last axis varies fastest. With no axes the array holds one element.
    std::vector<std::uint64_t> shape{};

    /// Empty: near-cubes of 64 KiB, which suit planes along any axis.
    std::vector<std::uint64_t> chunk_shape{};

    /// The caller's own bytes: at most `max_metadata_bytes`.
    std::string metadata{};

    /// For each chunk, as in ItemOptions.
    Priority priority = Priority::normal;
    std::optional<Compression> compression{};
};

/// An n-dimensional array that is kept as chunks in a cache, and so may be far larger than the budget.
/// docs/volumes.md is the manual.
///
///     ChunkedArray mask = ChunkedArray::create(cache, id, {.dtype = DType::uint8, .shape = {275, 512,
///     512}}); mask.fill({{100, 8}, {200, 8}, {300, 8}}, std::uint8_t{1}); std::vector<std::uint8_t> sagittal
///     = mask.read<std::uint8_t>(mask.plane(2, 304));
///
/// This is a handle: it is cheap to copy, and copies share the array. Any thread may make any call. The cache
/// must outlive every call, but not the handle.
///
/// A call that needs a chunk which the cache has lost loads it again from the array's source, or else throws
/// Error (damaged). One on an array that was replaced or removed throws Error (version_conflict).
class DATACACHE_API ChunkedArray {
public:
    using Shape = std::vector<std::uint64_t>;

    /// `count` indexes along one axis: start, start + step, and so on. The step may be negative.
    struct Range {
        std::uint64_t start = 0;
        std::uint64_t count = 1;
        std::int64_t step = 1;

        friend bool operator==(const Range&, const Range&) = default;
    };

    /// A range for each axis. A buffer for a box holds its elements in C order, with no gaps.
    using Box = std::vector<Range>;

    /// A chunk for a source to fill. The box's steps are 1, and the buffer is aligned to 64 bytes.
    struct Request {
        Box box{};
        std::span<std::byte> out{};
    };

    /// Where the chunks of an array come from, at first and whenever the cache has lost one.
    struct Source {
        /// Fills the requests, which all lie in one block. `more_follow` says that the budget is too small
        /// for the block, and that the next call will ask for more of it. Calls for different blocks may run
        /// at once. It may use the cache, and what it throws reaches the caller.
        std::function<void(std::span<const Request> requests, bool more_follow)> load{};

        /// What the source produces in one piece, such as {1, rows, columns} for a stack of images. It is
        /// rounded up to whole chunks, and a block's missing chunks are loaded together. Empty: one chunk.
        Shape block_shape{};

        /// How much of the budget to leave free for `load`.
        std::uint64_t working_bytes = 0;
    };

    static constexpr std::size_t max_dimensions = NdArray::max_dimensions;
    static constexpr std::uint64_t max_chunks = std::uint64_t{1} << 24;

    // Making, finding and removing

    /// Makes an array in place of whatever has the id. Every element is `value`, or zero if that is empty.
    /// Throws Error: invalid_argument; too_large for too many chunks, or one above a quarter of the budget.
    [[nodiscard]] static ChunkedArray create(DataCache& cache, const CacheId& id,
                                             const ChunkedArrayOptions& options,
                                             std::span<const std::byte> value = {});

    /// An array whose chunks are loaded when they are first needed. Chunks that are stored under this id
    /// for the same type, shapes and metadata are kept, so change the id or the metadata when the source's
    /// contents change.
    [[nodiscard]] static ChunkedArray from_source(DataCache& cache, const CacheId& id,
                                                  const ChunkedArrayOptions& options, Source source);

    /// The array with this id, or nothing on a miss. It has no source.
    /// Throws Error (type_mismatch) if the item is not a chunked array.
    [[nodiscard]] static std::optional<ChunkedArray> open(DataCache& cache, const CacheId& id);

    /// Removes an array with its chunks, and returns whether any of it was there.
    /// Throws Error (type_mismatch) if the item is not a chunked array.
    static bool remove(DataCache& cache, const CacheId& id);

    // No move operations: a handle is never empty.
    ChunkedArray(const ChunkedArray&) noexcept = default;
    ChunkedArray& operator=(const ChunkedArray&) noexcept = default;
    ~ChunkedArray() = default;

    // What it is

    [[nodiscard]] const CacheId& id() const noexcept;

    /// With the chunk shape filled in.
    [[nodiscard]] const ChunkedArrayOptions& options() const noexcept;
    [[nodiscard]] DType dtype() const noexcept { return options().dtype; }
    [[nodiscard]] const Shape& shape() const noexcept { return options().shape; }
    [[nodiscard]] const Shape& chunk_shape() const noexcept { return options().chunk_shape; }
    [[nodiscard]] const std::string& metadata() const noexcept { return options().metadata; }

    // Boxes. A call that is given one outside the array throws Error (invalid_argument).

    [[nodiscard]] Box whole() const;

    /// All that has this index along this axis.
    [[nodiscard]] Box plane(std::size_t axis, std::uint64_t index) const;

    /// The number of elements in the box. Throws Error (too_large) if no buffer could hold them.
    [[nodiscard]] std::size_t size_of(const Box& box) const;

    // Reading and writing. The typed calls throw Error (type_mismatch) unless the elements are of `dtype()`.

    /// Fills `out`, which is exactly the box's size. When successive boxes move along an axis, the chunks
    /// that come next are read ahead.
    void read_bytes(const Box& box, std::span<std::byte> out) const;

    template <std::ranges::contiguous_range Buffer>
    void read(const Box& box, Buffer&& out) const {
        require_type<std::ranges::range_value_t<Buffer>>();
        read_bytes(box, std::as_writable_bytes(std::span{out}));
    }

    template <class T>
    [[nodiscard]] std::vector<T> read(const Box& box) const {
        require_type<T>();
        std::vector<T> values(size_of(box));
        read(box, values);
        return values;
    }

    /// Replaces the chunks that the box touches, each in one step, and keeps what other threads write to
    /// their other elements. A reader, a failure or a crash may find some chunks changed and others not.
    /// DataCache::flush makes the write durable.
    void write_bytes(const Box& box, std::span<const std::byte> values) const;

    template <std::ranges::contiguous_range Buffer>
    void write(const Box& box, const Buffer& values) const {
        require_type<std::ranges::range_value_t<Buffer>>();
        write_bytes(box, std::as_bytes(std::span{values}));
    }

    /// As `write`, with one value for every element.
    void fill_bytes(const Box& box, std::span<const std::byte> value) const;

    template <class T>
    void fill(const Box& box, const T& value) const {
        require_type<T>();
        fill_bytes(box, std::as_bytes(std::span{&value, 1}));
    }

    /// Starts to read the box's stored chunks, as many as fit in the budget. It asks no source.
    Prefetch prefetch(const Box& box) const;

    /// Loads the source's chunks now rather than on demand, and returns false if it was stopped first.
    /// `progress` hears of each block. It does nothing if an earlier call, in any run, has finished, if
    /// there is no source, or if the cache has no room to keep the whole array.
    bool load_all(const std::stop_token& stop = {},
                  const std::function<void(std::uint64_t done, std::uint64_t total)>& progress = {}) const;

private:
    explicit ChunkedArray(std::shared_ptr<chunked::OpenArray> array) noexcept : array_{std::move(array)} {}

    template <class T>
    void require_type() const {
        require_dtype(dtype_of<std::remove_cv_t<T>>());
    }
    void require_dtype(DType wanted) const;

    std::shared_ptr<chunked::OpenArray> array_;
};

}  // namespace datacache
