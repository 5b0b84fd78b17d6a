#include "dicom/src/fragments.hpp"

#include <algorithm>

#include <datacache/dicom.hpp>

namespace datacache::dicom {
namespace {

using Offsets = std::vector<std::uint64_t>;

constexpr std::uint64_t item_header_bytes = 8;
constexpr std::size_t max_fragments = std::size_t{1} << 24;

/// Where each item that has a value begins, and then where the last one ends.
Offsets find_items(Source& source, std::uint64_t offset, std::uint64_t limit) {
    Offsets items;
    // Some writers leave out the closing delimiter. Missing frames still show in the count.
    while (offset + item_header_bytes <= limit) {
        const DataElement item = read_element(source, offset, {});
        if (item.tag == sequence_end_tag) {
            break;
        }
        if (item.tag != item_tag || !item.length) {
            throw_damaged("the pixel data has no fragment at byte " + std::to_string(offset));
        }
        if (items.size() == max_fragments) {
            throw Error{ErrorCode::too_large, "the pixel data has more than 16,777,216 fragments"};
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
    return start.starts_with("\xFF\x4F\xFF\x51") || start.ends_with("jP  ");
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

}  // namespace

Offsets find_frames(Source& source, const DataElement& pixels, Coding coding, std::uint64_t stated_frames) {
    const DataElement table = read_element(source, pixels.offset, {});
    if (table.tag != item_tag || !table.length) {
        throw_damaged("the pixel data does not begin with an offset table");
    }
    const std::uint64_t limit = pixels.length ? end_of(source, pixels) : source.size();
    Offsets items = find_items(source, end_of(source, table), limit);

    // An extended offset table is allowed only with one fragment for each frame, so it is never needed.
    if (items.size() - 1 <= stated_frames) {
        return items;
    }

    Offsets frames = frames_by_table(source, table, items);
    if (frames.size() < stated_frames) {
        if (coding != Coding::jpeg && coding != Coding::jpeg2000) {
            return items;
        }
        frames = frames_by_markers(source, items, coding, true);
    }
    if (frames.size() < stated_frames) {
        frames = frames_by_markers(source, items, coding, false);
    }
    frames.push_back(items.back());
    return frames;
}

std::vector<std::byte> read_fragments(Source& source, std::uint64_t begin, std::uint64_t end) {
    if (end < begin || end - begin > max_frame_bytes) {
        throw Error{ErrorCode::too_large, "a compressed frame takes more than 2 GiB"};
    }

    std::vector<std::byte> joined;
    joined.reserve(static_cast<std::size_t>(end - begin));
    for (std::uint64_t offset = begin; offset < end;) {
        const DataElement item = read_element(source, offset, {});
        offset = item.offset + item.length.value_or(0);
        if (offset > end) {
            throw_damaged("a fragment runs past the end of its frame");
        }
        const std::size_t filled = joined.size();
        joined.resize(filled + item.length.value_or(0));
        source.read(item.offset, std::span{joined}.subspan(filled));
    }
    return joined;
}

}  // namespace datacache::dicom
