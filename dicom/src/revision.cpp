#include "dicom/internal/revision.hpp"

#include <algorithm>

#include "dicom/src/fields.hpp"

namespace datacache::dicom {
namespace {

/// The fields of `metadata` that are not among those of `known`, each with the space before it.
std::string other_fields(std::string_view metadata, const FieldReader& known) {
    std::string fields;
    for (std::size_t space = metadata.find(' '); space != std::string_view::npos;) {
        const std::size_t next = metadata.find(' ', space + 1);
        const std::string_view field = metadata.substr(space, next - space);
        if (!known.find(field.substr(1, field.find('=') - 1))) {
            fields += field;
        }
        space = next;
    }
    return fields;
}

AnyOwned copy_of_array(DataCache& cache, const AnyRef& array) {
    const ElementType element = array.element_type().value();
    AnyOwned copy = cache.alloc_any(element, array.bytes().size() / element_bytes(element));
    std::ranges::copy(array.bytes(), copy.bytes().begin());
    return copy;
}

bool try_set_metadata(DataCache& cache, const CacheId& id, const std::string& metadata) {
    try {
        return cache.set_metadata(id, metadata);
    } catch (const Error&) {
        return false;  // The cache may be read-only, or its disk full.
    }
}

}  // namespace

std::optional<std::string> revise_metadata(std::string_view metadata, const Correction& correct) {
    // Release 0.1 wrote no tables, and unpacking one for every hit would be slow.
    const FieldReader fields{metadata};
    if (fields.find("modality_table") || fields.find("voi_table")) {
        return std::nullopt;
    }
    const std::optional<FrameGeometry> cached = parse_metadata(metadata);
    if (!cached) {
        return std::nullopt;
    }
    const FrameGeometry right = correct(*cached);
    if (right == *cached || right.rows != cached->rows || right.columns != cached->columns ||
        right.samples != cached->samples || right.element != cached->element) {
        return std::nullopt;
    }
    const std::string known = to_metadata(*cached);
    return to_metadata(right) + other_fields(metadata, FieldReader{known});
}

void revise_cached(DataCache& cache, const CacheId& id, const Correction& correct) {
    std::optional<ItemInfo> info;
    try {
        info = cache.info(id);
    } catch (const Error&) {
        return;  // Whoever asks for the frame will hear of it.
    }
    if (const std::optional<std::string> metadata =
            info ? revise_metadata(info->metadata, correct) : std::nullopt) {
        try_set_metadata(cache, id, *metadata);
    }
}

void move_cached(DataCache& cache, const CacheId& from, const CacheId& to) {
    try {
        if (const AnyRef frame = cache.contains(from) ? cache.get_any(from) : AnyRef{};
            frame && frame.element_type()) {
            cache.add_persistent_any(to, copy_of_array(cache, frame),
                                     {.metadata = std::string{frame.metadata()}});
            cache.remove(from);
        }
    } catch (const Error&) {
        // The frame will be decoded again.
    }
}

AnyRef revise_frame(DataCache& cache, const CacheId& id, AnyRef frame, const Correction& correct) {
    const std::optional<std::string> metadata = revise_metadata(frame.metadata(), correct);
    if (!metadata || !frame.element_type()) {
        return frame;
    }
    if (try_set_metadata(cache, id, *metadata)) {
        if (AnyRef revised = cache.get_any_if_resident(id); revised && revised.metadata() == *metadata) {
            return revised;
        }
    }

    // Once removed, the copy lives for as long as it is pinned.
    const CacheId copy_id = cache.create_id();
    AnyRef copy = cache.add_any(copy_id, copy_of_array(cache, frame), {.metadata = *metadata});
    cache.remove(copy_id);
    return copy;
}

}  // namespace datacache::dicom
