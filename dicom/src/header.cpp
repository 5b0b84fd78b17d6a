#include "dicom/src/header.hpp"

#include <algorithm>
#include <array>

#include "dicom/internal/scope.hpp"
#include "dicom/internal/tags.hpp"
#include "dicom/internal/transfer_syntax.hpp"
#include "dicom/src/fields.hpp"
#include "dicom/src/fragments.hpp"
#include "dicom/src/inflate.hpp"
#include "dicom/src/meta_header.hpp"
#include "dicom/src/native.hpp"
#include "dicom/src/parser.hpp"
#include "dicom/src/tile_grid.hpp"

namespace datacache::dicom {
namespace {

constexpr std::uint64_t max_frames = std::uint64_t{1} << 24;

/// A file's data set, inflated if need be.
class Body {
public:
    explicit Body(Source& file)
        : file_{file},
          meta_{read_meta_header(file_)},
          inflater_{meta_.end},
          inflated_{file, inflater_},
          inflated_buffer_{inflated_},
          start_{skip_later_meta_headers(source(), is_deflated() ? 0 : meta_.end)},
          encoding_{guess_encoding(source(), start_)} {}

    [[nodiscard]] const MetaHeader& meta() const noexcept { return meta_; }
    [[nodiscard]] bool is_deflated() const noexcept { return meta_.transfer_syntax == deflated_uid; }
    [[nodiscard]] Source& source() noexcept { return is_deflated() ? inflated_buffer_ : file_; }
    [[nodiscard]] std::uint64_t start() const noexcept { return start_; }
    [[nodiscard]] Encoding encoding() const noexcept { return encoding_; }

    [[nodiscard]] std::string_view transfer_syntax() const noexcept {
        if (!meta_.transfer_syntax.empty()) {
            return meta_.transfer_syntax;
        }
        return encoding_.big_endian    ? explicit_big_endian_uid
               : encoding_.explicit_vr ? explicit_little_endian_uid
                                       : implicit_little_endian_uid;
    }

private:
    BufferedSource file_;
    MetaHeader meta_;
    Inflater inflater_;
    InflatedSource inflated_;
    BufferedSource inflated_buffer_;
    std::uint64_t start_;
    Encoding encoding_;
};

void inspect_codestreams(Source& source, Coding coding, ImageAttributes& image, Header& header) {
    const std::vector<std::uint64_t>& offsets = header.frame_offsets;
    image.is_tiled = image.is_tiled || has_tile_grid(source, image, coding, offsets);
    if (image.samples_per_pixel != 3 && image.display.low_bits == 0) {
        return;
    }

    const std::optional<Codestream> first = inspect_stored_frame(source, coding, offsets[0], offsets[1]);
    const FrameGeometry stated = geometry_of(image);
    if (overrule(stated, first) != stated) {
        header.first_codestream = first;
    }
}

/// Returns how many there are.
std::uint64_t locate_frames(Source& source, const DataElement& pixels, std::uint64_t stated_frames,
                            ImageAttributes& image, Header& header) {
    const Coding coding = coding_of(header.transfer_syntax);
    const bool is_compressed = coding != Coding::little_endian && coding != Coding::big_endian;
    const bool has_items = !pixels.length || (is_compressed && source.peek(pixels.offset, 4) ==
                                                                   std::string_view{"\xFE\xFF\0\xE0", 4});

    std::uint64_t frames = 0;
    if (has_items) {
        header.frame_offsets = find_frames(source, pixels, coding, image, stated_frames);
        frames = header.frame_offsets.size() - 1;
        if (frames >= stated_frames) {
            inspect_codestreams(source, coding, image, header);
        }
    } else {
        if (*pixels.length > source.size() - pixels.offset) {
            throw_damaged("truncated: " + std::to_string(source.size() - pixels.offset) + " of " +
                          std::to_string(*pixels.length) + " bytes of pixel data are there");
        }
        frames = count_native_frames(image, *pixels.length, stated_frames);
        header.pixel_offset = pixels.offset;
        header.swapped_bytes = coding == Coding::big_endian && pixels.vr != "OB" && image.bits_allocated <= 8;
    }

    if (frames < stated_frames) {
        throw_damaged("the pixel data holds " + std::to_string(frames) + " of " +
                      std::to_string(stated_frames) + " frames");
    }
    if (frames > max_frames) {
        throw Error{ErrorCode::too_large,
                    "it has " + std::to_string(frames) + " frames; the limit is 16,777,216"};
    }
    return frames;
}

}  // namespace

Header read_header(Source& file) {
    Body body{file};
    Header header;
    header.transfer_syntax = body.transfer_syntax();
    header.deflated_from = body.is_deflated() ? body.meta().end : 0;

    Parser parser{body.source(), body.encoding(), [](Tag tag, unsigned) { return is_described(tag); }};
    const Parser::TopLevel top = parser.read_top_level(body.start());
    ImageAttributes image = read_image(top.attributes);
    if (!top.pixels || (top.pixels->length == 0U && image.rows == 0)) {
        if (Scope{top.attributes}.has_value(tags::pixel_data_url)) {
            throw Error{ErrorCode::unsupported, "its pixel data is on a JPIP server"};
        }
        header.description.instance = read_instance(top.attributes);
        return header;
    }

    if (top.pixels->tag != tags::pixels) {
        image.is_float = true;
        image.bits_allocated = top.pixels->tag == tags::float_pixels ? 32 : 64;
    }
    static_cast<void>(geometry_of(image));
    const std::uint64_t frames =
        locate_frames(body.source(), *top.pixels, read_frame_count(top.attributes), image, header);

    header.description = describe(top.attributes, image, frames, [&](const auto& visit) {
        if (top.frame_groups) {
            parser.read_items(*top.frame_groups, 0, [&visit](const DataSet& groups) {
                visit(groups);
                return true;
            });
        }
    });

    // Release 0.1 did not read attributes that were stored as UN. Of a UID it took one byte, in hexadecimal.
    Description& description = header.description;
    description.needs_revision = description.needs_revision || !top.unnamed.empty();
    if (std::ranges::count(top.unnamed, tags::study_uid) != 0 && !description.instance.study_uid.empty()) {
        header.former_group =
            to_hex(std::array{static_cast<std::uint8_t>(description.instance.study_uid.front())});
    }
    return header;
}

std::optional<Attribute> read_attribute(Source& file, Tag tag, std::uint64_t frame) {
    Body body{file};
    if (const Attribute* const found = find_attribute(body.meta().attributes, tag)) {
        return *found;
    }

    Parser parser{body.source(), body.encoding(), [tag](Tag met, unsigned depth) {
                      return depth > 0 || met == tag || met == tags::shared_groups;
                  }};
    const Parser::TopLevel top = parser.read_top_level(body.start());
    Attribute groups{.tag = tags::per_frame_groups, .vr = "SQ"};
    if (top.frame_groups) {
        parser.read_items(*top.frame_groups, frame, [&](DataSet&& item) {
            groups.items.push_back(std::move(item));
            return false;
        });
        if (tag == tags::per_frame_groups) {
            return groups;
        }
    }

    groups.items.resize(1);
    const Attribute* const found = Scope{top.attributes, groups.items.front()}.find(tag);
    return found != nullptr ? std::optional{*found} : std::nullopt;
}

}  // namespace datacache::dicom
