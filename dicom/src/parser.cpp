#include "dicom/src/parser.hpp"

#include <algorithm>

#include "dicom/internal/tags.hpp"
#include "dicom/src/sorting.hpp"

namespace datacache::dicom {
namespace {

// Items and delimiters count as elements. A large structure set or report has some hundreds of thousands,
// and an enhanced image a few hundred for each frame.
constexpr std::uint64_t max_elements = std::uint64_t{1} << 22;
constexpr std::uint64_t max_frame_group_elements = std::uint64_t{1} << 25;
constexpr std::uint64_t max_frame_group_items = std::uint64_t{1} << 20;
constexpr std::uint64_t max_kept_bytes = std::uint64_t{64} << 20;
constexpr std::uint64_t max_read_bytes = std::uint64_t{1} << 30;
constexpr unsigned max_depth = 128;

bool is_delimiter(Tag tag) {
    return tag == item_end_tag || tag == sequence_end_tag;
}

/// Of two attributes with one tag, the first counts.
void put_in_order(DataSet& data_set) {
    sort_stably(data_set, &Attribute::tag);
    const auto repeats = std::ranges::unique(data_set, {}, &Attribute::tag);
    data_set.erase(repeats.begin(), repeats.end());
}

}  // namespace

Parser::TopLevel Parser::read_top_level(std::uint64_t offset) {
    TopLevel result;
    while (source_.has_byte(offset)) {
        DataElement element = next(offset, top_);
        if (element.tag == tags::pixels || element.tag == tags::float_pixels ||
            element.tag == tags::double_pixels) {
            result.pixels = std::move(element);
            break;
        }

        if (element.tag == tags::per_frame_groups && !result.frame_groups) {
            is_in_frame_groups_ = true;
            offset = read_member(element, top_, nullptr);
            is_in_frame_groups_ = false;
            result.frame_groups = std::move(element);
        } else {
            offset = read_member(element, top_, &result.attributes);
            if (element.vr == "UN" && keep_(element.tag, 0)) {
                result.unnamed.push_back(element.tag);
            }
        }
    }
    put_in_order(result.attributes);
    return result;
}

void Parser::read_items(const DataElement& sequence, std::uint64_t first,
                        const std::function<bool(DataSet&&)>& visit) {
    is_in_frame_groups_ = true;
    frame_group_elements_ = 0;
    const std::uint64_t kept_before = kept_bytes_;
    std::uint64_t index = 0;
    walk_items(sequence, top_,
               [&](const DataElement& item, const Level& level) -> std::optional<std::uint64_t> {
                   if (index++ < first) {
                       return read_item(item, level, nullptr);
                   }
                   DataSet attributes;
                   const std::uint64_t end = read_item(item, level, &attributes);
                   kept_bytes_ = kept_before;
                   return visit(std::move(attributes)) ? std::optional{end} : std::nullopt;
               });
}

DataElement Parser::next(std::uint64_t offset, const Level& level) {
    if (!is_in_frame_groups_ && ++elements_ > max_elements) {
        throw Error{ErrorCode::too_large, "its header has more than 4,194,304 elements"};
    }
    if (is_in_frame_groups_ && ++frame_group_elements_ > max_frame_group_elements) {
        throw Error{ErrorCode::too_large,
                    "its per-frame functional groups have more than 33,554,432 elements"};
    }
    DataElement element = read_element(source_, offset, level.format.encoding);
    if (element.offset > level.limit) {
        throw_damaged("the element at byte " + std::to_string(offset) + " runs past the end of its sequence");
    }
    return element;
}

std::uint64_t Parser::read_member(const DataElement& element, Level& level, DataSet* out) {
    // Writers leave delimiters and items where no sequence is open. They belong to nothing.
    if (is_delimiter(element.tag)) {
        return element.offset;
    }
    if (element.tag == item_tag) {
        return read_item(element, level, nullptr);
    }

    // These two say how to read the values that follow them.
    const bool sets_format = element.tag == tags::character_set || element.tag == tags::pixel_representation;
    if (out == nullptr || !(sets_format || keep_(element.tag, level.depth))) {
        return element.length ? end_within(element, level) : read_sequence(element, level, nullptr);
    }

    charge(sizeof(Attribute));
    Attribute attribute{.tag = element.tag, .vr = vr_of(element, level.format)};
    std::uint64_t end = 0;
    if (attribute.vr == "SQ") {
        end = read_sequence(element, level, &attribute.items);
    } else if (!element.length) {
        end = read_sequence(element, level, nullptr);  // An icon's fragments.
    } else {
        end = end_within(element, level);
        charge(*element.length);
        const std::string value = source_.peek(element.offset, *element.length);
        charge(growth_of_value(attribute.vr, value));

        // What a writer could not name, it left as it found it: little-endian.
        ValueFormat format = level.format;
        format.encoding.big_endian = format.encoding.big_endian && element.vr != "UN";
        assign_value(attribute, value, format);
    }

    if (element.tag == tags::character_set) {
        level.format.character_set = CharacterSet{attribute.strings};
    } else if (element.tag == tags::pixel_representation) {
        level.format.is_signed = attribute.number() == 1.0;
    }
    out->push_back(std::move(attribute));
    return end;
}

std::uint64_t Parser::read_sequence(const DataElement& sequence, const Level& level,
                                    std::vector<DataSet>* out) {
    return walk_items(sequence, level, [this, out](const DataElement& item, const Level& inside) {
        if (out == nullptr) {
            return read_item(item, inside, nullptr);
        }
        charge(sizeof(DataSet));
        return read_item(item, inside, &out->emplace_back());
    });
}

std::uint64_t Parser::walk_items(const DataElement& sequence, const Level& level, const ItemReader& read) {
    Level inside = enter(sequence, level);
    ++inside.depth;
    if (sequence.vr == "UN") {
        inside.format.encoding = {.explicit_vr = false};
    }

    std::uint64_t offset = sequence.offset;
    for (std::uint64_t items = 0; offset < inside.limit;) {
        const DataElement element = next(offset, inside);
        if (element.tag == sequence_end_tag) {
            return sequence.length ? inside.limit : element.offset;
        }
        if (element.tag != item_tag) {
            offset = read_member(element, inside, nullptr);
            continue;
        }
        if (is_in_frame_groups_ && ++items > max_frame_group_items) {
            throw Error{ErrorCode::too_large,
                        "a sequence of functional groups has more than 1,048,576 items"};
        }
        const std::optional<std::uint64_t> end = read(element, inside);
        if (!end) {
            break;
        }
        offset = *end;
    }
    return offset;
}

std::uint64_t Parser::read_item(const DataElement& item, const Level& level, DataSet* out) {
    if (out == nullptr && item.length) {
        return end_within(item, level);
    }

    Level inside = enter(item, level);
    std::uint64_t offset = item.offset;
    while (offset < inside.limit) {
        const DataElement element = next(offset, inside);
        if (!item.length && element.tag == item_end_tag) {
            offset = element.offset;
            break;
        }
        // If its delimiter is missing, the next item or the end of the sequence closes it.
        if (!item.length && (element.tag == sequence_end_tag || element.tag == item_tag)) {
            break;
        }
        offset = read_member(element, inside, out);
    }
    if (out != nullptr) {
        put_in_order(*out);
    }
    return offset;
}

std::uint64_t Parser::end_within(const DataElement& element, const Level& level) {
    const std::uint64_t end = end_of(source_, element);
    if (end > level.limit) {
        throw_damaged("the value at byte " + std::to_string(element.offset) +
                      " runs past the end of its sequence");
    }
    return end;
}

Parser::Level Parser::enter(const DataElement& element, Level level) {
    if (++level.nesting > 2 * max_depth) {
        throw Error{ErrorCode::too_large, "its sequences are nested too deeply"};
    }
    // The end is not looked for in the source, since going there and back is slow in a deflated one.
    if (element.length) {
        level.limit = std::min(level.limit, element.offset + *element.length);
    }
    return level;
}

void Parser::charge(std::uint64_t bytes) {
    kept_bytes_ += bytes;
    if (kept_bytes_ > max_kept_bytes) {
        throw Error{ErrorCode::too_large, "the attributes that are read take more than 64 MiB"};
    }
    read_bytes_ += bytes;
    if (read_bytes_ > max_read_bytes) {
        throw Error{ErrorCode::too_large, "the attributes of all its frames take more than 1 GiB"};
    }
}

}  // namespace datacache::dicom
