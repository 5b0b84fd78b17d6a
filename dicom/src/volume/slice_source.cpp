#include "dicom/src/volume/slice_source.hpp"

#include <algorithm>
#include <cstring>
#include <exception>
#include <thread>
#include <vector>

#include "platform/internal/process.hpp"

namespace datacache::dicom {
namespace {

/// Where a frame waits between the parts of a slab that is too large for the budget.
CacheId spilled_id_of(const CacheId& frame) {
    return {frame.group(), std::string{frame.item()} + "#volume", Persistence::temporary};
}

std::string name_of(const StackFrame& frame, std::size_t slice) {
    const std::filesystem::path& path = frame.file.path();
    return "slice " + std::to_string(slice) + (path.empty() ? "" : " (" + path.string() + ")");
}

/// Calls `work` for each index, on this thread and others. After a failure no more calls begin, and the
/// failure with the lowest index is thrown, so that the same slice is named every time.
void share_among_threads(std::size_t count, unsigned threads, const std::function<void(std::size_t)>& work) {
    std::atomic<std::size_t> next{0};
    std::vector<std::exception_ptr> failures(count);
    const auto run = [&]() noexcept {
        for (std::size_t index = next++; index < count; index = next++) {
            try {
                work(index);
            } catch (...) {
                failures[index] = std::current_exception();
                next = count;
            }
        }
    };

    std::vector<std::thread> helpers;
    helpers.reserve(threads);
    try {
        while (helpers.size() + 1 < std::min<std::size_t>(threads, count)) {
            helpers.push_back(platform::start_thread("datacache-slab", run));
        }
    } catch (const std::exception&) {
        // The threads that did start do all the work.
    }
    run();
    for (std::thread& helper : helpers) {
        helper.join();
    }

    for (const std::exception_ptr& failure : failures) {
        if (failure) {
            std::rethrow_exception(failure);
        }
    }
}

}  // namespace

SliceSource::SliceSource(DataCache& cache, Stack stack, bool keeps_frames)
    : cache_{cache}, stack_{std::move(stack)}, keeps_frames_{keeps_frames} {
    const FrameGeometry& frame = stack_.frames.front().file.geometry();
    sample_bytes_ = element_bytes(frame.element);
    pixel_bytes_ = frame.samples * sample_bytes_;
    row_bytes_ = frame.columns * pixel_bytes_;
    frame_bytes_ = frame.bytes();

    // The frames being decoded take an eighth of the budget at most, which leaves the rest for the slab.
    const std::uint64_t affordable = cache.stats().memory_limit / 8 / frame_bytes_;
    const unsigned allowed = cache.options().load_threads;
    threads_ = static_cast<unsigned>(
        std::clamp<std::uint64_t>(affordable, 1, allowed != 0 ? allowed : platform::usable_cores()));
}

void SliceSource::load(std::span<const ChunkedArray::Request> requests, bool more_follow) {
    const auto first_slice = static_cast<std::size_t>(requests.front().box[0].start);
    const auto slices = static_cast<std::size_t>(requests.front().box[0].count);
    std::uint64_t first_row = unlimited;
    std::uint64_t end_row = 0;
    for (const ChunkedArray::Request& request : requests) {
        first_row = std::min(first_row, request.box[1].start);
        end_row = std::max(end_row, request.box[1].start + request.box[1].count);
    }

    const Options& options = cache_.options();
    const bool can_spill =
        !options.directory.empty() && !options.read_only && slices * frame_bytes_ < options.disk_quota / 2;
    const Band band{static_cast<std::size_t>(first_row), static_cast<std::size_t>(end_row - first_row),
                    more_follow && can_spill};
    share_among_threads(slices, threads_,
                        [&](std::size_t index) { load_slice(first_slice + index, band, requests); });
}

void SliceSource::load_slice(std::size_t slice, const Band& band,
                             std::span<const ChunkedArray::Request> requests) {
    const StackFrame& source = stack_.frames[slice];
    const CacheId id = source.id();
    if (const AnyOwned rows = read_band(id, band)) {
        return scatter(slice, band, rows.bytes(), requests);
    }

    const CacheId spilled_id = spilled_id_of(id);
    if (const AnyOwned rows = read_band(spilled_id, band)) {
        if (!band.is_needed_again) {
            cache_.remove(spilled_id);
        }
        return scatter(slice, band, rows.bytes(), requests);
    }

    const auto decode = [&] {
        try {
            AnyLoaded loaded = source.file.load(cache_, source.frame);
            ++decoded_;
            return loaded;
        } catch (const Error& error) {
            throw Error{error.code(), name_of(source, slice) + ": " + error.what()};
        }
    };
    if (keeps_frames_) {
        const AnyRef frame = cache_.get_or_load_any(id, decode);
        if (frame.bytes().size() != frame_bytes_) {
            throw Error{ErrorCode::type_mismatch, to_string(id) + " is not the frame that its id names"};
        }
        return scatter(slice, band, frame.bytes().subspan(band.first_row * row_bytes_), requests);
    }

    AnyOwned frame = decode().owned;
    scatter(slice, band, frame.bytes().subspan(band.first_row * row_bytes_), requests);
    if (band.is_needed_again) {
        cache_.add_persistent_any(spilled_id, std::move(frame), {.priority = Priority::low});
    }
}

AnyOwned SliceSource::read_band(const CacheId& frame, const Band& band) const {
    StreamReader reader = cache_.open_reader(frame);
    if (!reader || reader.size() != frame_bytes_) {
        return {};
    }

    AnyOwned rows = cache_.alloc_any(ElementType::byte, band.rows * row_bytes_);
    try {
        reader.read(band.first_row * row_bytes_, rows.bytes());
    } catch (const Error& error) {
        if (error.code() != ErrorCode::damaged) {
            throw;
        }
        rows.reset();
    }
    return rows;
}

void SliceSource::scatter(std::size_t slice, const Band& band, std::span<const std::byte> rows,
                          std::span<const ChunkedArray::Request> requests) const {
    const auto size = [](std::uint64_t value) { return static_cast<std::size_t>(value); };

    for (const auto& [box, out] : requests) {
        // A colour volume has a fourth axis, and a chunk may hold only some of each pixel's samples.
        const std::size_t first_byte = box.size() > 3 ? size(box[3].start) * sample_bytes_ : 0;
        const std::size_t kept_bytes = box.size() > 3 ? size(box[3].count) * sample_bytes_ : pixel_bytes_;
        const std::size_t columns = size(box[2].count);

        std::byte* to = out.data() + size((slice - box[0].start) * box[1].count) * columns * kept_bytes;
        for (std::size_t row = 0; row < box[1].count; ++row, to += columns * kept_bytes) {
            const std::byte* const from = rows.data() +
                                          size(box[1].start + row - band.first_row) * row_bytes_ +
                                          size(box[2].start) * pixel_bytes_ + first_byte;
            if (kept_bytes == pixel_bytes_) {
                std::memcpy(to, from, columns * pixel_bytes_);
                continue;
            }
            for (std::size_t column = 0; column < columns; ++column) {
                std::memcpy(to + column * kept_bytes, from + column * pixel_bytes_, kept_bytes);
            }
        }
    }
}

}  // namespace datacache::dicom
