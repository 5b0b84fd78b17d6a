#include "dicom/src/fragments.hpp"

#include <algorithm>

#include "dicom/src/inflate.hpp"
#include "dicom/src/native.hpp"

namespace datacache::dicom {
namespace {

using Offsets = std::vector<std::uint64_t>;

constexpr std::uint64_t item_header_bytes = 8;
constexpr std::size_t max_fragments = std::size_t{1} << 24;

/// Where each item that has a value begins, and then where the last one ends.
Offsets find_items(Source& source, std::uint64_t offset, std::uint64_t limit) {
    Offsets items;
    // Some writers leave out the closing delimiter. Missing frames still show in the count.
    for (std::size_t count = 0; offset + item_header_bytes <= limit; ++count) {
        const DataElement item = read_element(source, offset, {});
        if (item.tag == sequence_end_tag) {
            break;
        }
        if (count == max_fragments) {
            throw Error{ErrorCode::too_large, "the pixel data has more than 16,777,216 fragments"};
        }
        if (item.tag == item_end_tag) {
            offset = item.offset;  // A fragment has a length, but some writers close it all the same.
            continue;
        }
        if (item.tag != item_tag || !item.length) {
            throw_damaged("the pixel data has no fragment at byte " + std::to_string(offset));
        }
        if (*item.length != 0) {
            items.push_back(offset);
        }
        offset = end_of(source, item);
    }
    items.push_back(offset);
    return items;
}

/// Empty unless every entry of the table is the start of an item, in order.
Offsets frames_by_table(Source& source, const DataElement& table, const Offsets& items) {
    const std::size_t entries = *table.length / sizeof(std::uint32_t);
    if (entries == 0 || entries >= items.size()) {
        return {};
    }
    std::vector<std::uint32_t> relative(entries);
    source.read(table.offset, std::as_writable_bytes(std::span{relative}));

    Offsets frames;
    for (const std::uint32_t entry : relative) {
        const std::uint64_t offset = table.offset + *table.length + entry;
        const bool in_order = frames.empty() ? offset == items.front() : offset > frames.back();
        if (!in_order || !std::binary_search(items.begin(), items.end() - 1, offset)) {
            return {};
        }
        frames.push_back(offset);
    }
    return frames;
}

bool begins_a_codestream(Source& source, std::uint64_t item, Coding coding) {
    const std::string start = source.peek(item + item_header_bytes, 8);
    if (coding == Coding::jpeg) {
        return start.starts_with("\xFF\xD8");
    }
    if (coding == Coding::rle) {
        // It has 1 to 15 segments, of which the first follows the header's 64 bytes.
        return start.size() == 8 && start[0] > 0 && start[0] < 16 &&
               start.ends_with(std::string_view{"\0\0\0\x40\0\0\0", 7});
    }
    return coding == Coding::jpeg2000 && (start.starts_with("\xFF\x4F\xFF\x51") || start.ends_with("jP  "));
}

bool follows_an_end_marker(Source& source, std::uint64_t item) {
    constexpr std::size_t marker_and_padding = 10;
    return source.peek(item - marker_and_padding, marker_and_padding).find("\xFF\xD9") != std::string::npos;
}

/// A start marker alone can mislead: a codestream may carry a thumbnail, or follow its JP2 boxes.
Offsets frames_by_markers(Source& source, const Offsets& items, Coding coding, bool needs_end_marker) {
    Offsets frames{items.front()};
    for (std::size_t i = 1; i + 1 < items.size(); ++i) {
        if ((!needs_end_marker || follows_an_end_marker(source, items[i])) &&
            begins_a_codestream(source, items[i], coding)) {
            frames.push_back(items[i]);
        }
    }
    return frames;
}

/// Uncompressed frames have no markers, but their size is known.
Offsets frames_by_size(const Offsets& items, ImageAttributes image) {
    Offsets frames;
    std::uint64_t bytes = 0;
    for (std::size_t i = 0; i + 1 < items.size(); ++i) {
        if (bytes == 0) {
            frames.push_back(items[i]);
        }
        bytes += items[i + 1] - items[i] - item_header_bytes;
        bytes = count_native_frames(image, bytes, 1) > 0 ? 0 : bytes;
    }
    return frames;
}

/// Nor have deflated frames any markers, but each stream shows where it ends.
Offsets frames_by_inflating(Source& source, const Offsets& items) {
    Offsets frames;
    std::optional<StreamEndFinder> stream;
    for (std::size_t i = 0; i + 1 < items.size(); ++i) {
        if (!stream) {
            frames.push_back(items[i]);
            stream.emplace();
        }
        if (stream->ends_in(read_fragments(source, items[i], items[i + 1]))) {
            stream.reset();
        }
    }
    return frames;
}

Offsets frames_by_content(Source& source, const Offsets& items, Coding coding, const ImageAttributes& image,
                          std::uint64_t stated_frames) {
    if (coding == Coding::deflated) {
        return frames_by_inflating(source, items);
    }
    if (coding == Coding::little_endian || coding == Coding::big_endian) {
        return frames_by_size(items, image);
    }
    const Offsets frames = frames_by_markers(source, items, coding, coding != Coding::rle);
    return frames.size() < stated_frames ? frames_by_markers(source, items, coding, false) : frames;
}

}  // namespace

Offsets find_frames(Source& source, const DataElement& pixels, Coding coding, const ImageAttributes& image,
                    std::uint64_t stated_frames) {
    DataElement table = read_element(source, pixels.offset, {});
    if (table.tag != item_tag || !table.length) {
        throw_damaged("the pixel data does not begin with an offset table");
    }
    // Some writers leave the table out altogether. A true one begins with zeros.
    if (*table.length >= item_header_bytes && begins_a_codestream(source, pixels.offset, coding)) {
        table = {item_tag, {}, pixels.offset, 0};
    }
    const std::uint64_t limit = pixels.length ? end_of(source, pixels) : source.size();
    Offsets items = find_items(source, end_of(source, table), limit);

    // An extended offset table is allowed only with one fragment for each frame, so it is never needed.
    if (items.size() - 1 <= stated_frames) {
        return items;
    }

    Offsets frames = frames_by_table(source, table, items);
    if (frames.size() < stated_frames) {
        frames = frames_by_content(source, items, coding, image, stated_frames);
    }
    frames.push_back(items.back());
    return frames;
}

std::vector<std::byte> read_fragments(Source& source, std::uint64_t begin, std::uint64_t end,
                                      std::uint64_t max_bytes) {
    const std::uint64_t wanted = std::min(end - begin, max_bytes);
    if (end < begin || wanted > max_frame_bytes) {
        throw Error{ErrorCode::too_large, "a compressed frame takes more than 2 GiB"};
    }

    std::vector<std::byte> joined;
    joined.reserve(static_cast<std::size_t>(wanted));
    for (std::uint64_t offset = begin; offset < end && joined.size() < wanted;) {
        const DataElement item = read_element(source, offset, {});
        const std::uint32_t length = item.tag == item_tag ? item.length.value_or(0) : 0;
        offset = item.offset + length;
        if (offset > end) {
            throw_damaged("a fragment runs past the end of its frame");
        }
        const std::size_t filled = joined.size();
        joined.resize(static_cast<std::size_t>(std::min(std::uint64_t{filled} + length, wanted)));
        source.read(item.offset, std::span{joined}.subspan(filled));
    }
    return joined;
}

}  // namespace datacache::dicom
