#include "remote/src/read_through/dicomweb/instance.hpp"

#include <algorithm>
#include <array>
#include <memory>

#include "dicom/internal/scope.hpp"
#include "dicom/internal/tags.hpp"
#include "remote/src/read_through/dicomweb/json_data_set.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

namespace tags = dicom::tags;

/// The groups that describe a frame take about 1 KiB.
constexpr std::size_t max_frame_groups_bytes = 128 << 20;

bool is_instance_tag(dicom::Tag tag) {
    return dicom::is_described(tag) || tag == tags::float_pixels || tag == tags::double_pixels;
}

bool is_instance_attribute(std::string_view name) {
    return is_instance_tag(parse_tag(name).value_or(0));
}

bool is_palette_tag(dicom::Tag tag) {
    return tag >= tags::red_palette && tag <= tags::blue_palette;
}

bool has_palette(const dicom::Description& description) {
    return description.image.photometric_interpretation.starts_with("PALETTE");
}

bool omits_table_data(const dicom::DataSet& top) {
    const dicom::DataSet no_groups;
    const dicom::Scope scope{top, no_groups};
    return std::ranges::any_of(std::array{tags::modality_table, tags::voi_table}, [&scope](dicom::Tag tag) {
        const dicom::DataSet* const table = scope.item(tag);
        return table != nullptr && dicom::Scope{*table}.find(tags::table_data) == nullptr;
    });
}

std::size_t hash_of(const InstanceText& text) {
    std::size_t hash = std::hash<std::string>{}(text.data_set);
    for (const std::string& groups : text.frame_groups) {
        hash = hash * 31 + std::hash<std::string>{}(groups);
    }
    return hash;
}

dicom::Description describe_instance(const dicom::DataSet& top, const InstanceText& text,
                                     const LinkReader& read_link) {
    if (text.is_too_large) {
        throw Error{ErrorCode::too_large, "its per-frame functional groups have more than 128 MiB of JSON"};
    }
    const dicom::Scope scope{top};

    // Spectroscopy has rows and columns, but no pixels.
    if (!scope.has_value(tags::rows) || !scope.has_value(tags::bits_allocated)) {
        dicom::Description description;
        description.instance = dicom::read_instance(top);
        return description;
    }

    // A server may leave the pixel data's tag out. Only floats have no PixelRepresentation.
    dicom::ImageAttributes image = dicom::read_image(top);
    image.is_float = scope.find(tags::float_pixels) != nullptr ||
                     scope.find(tags::double_pixels) != nullptr ||
                     (image.bits_allocated >= 32 && !scope.has_value(tags::pixel_representation));
    return dicom::describe(top, image, dicom::read_frame_count(top), [&](const auto& visit) {
        for (const std::string& groups : text.frame_groups) {
            visit(parse_data_set(groups, is_instance_tag, read_link));
        }
    });
}

}  // namespace

DataSetSplitter instance_splitter(std::string name, std::function<void(InstanceText&&)> consume) {
    struct Gathered {
        InstanceText text;
        std::size_t bytes = 0;
    };
    const auto gathered = std::make_shared<Gathered>();

    DataSetSplitter splitter{std::move(name), is_instance_attribute,
                             [gathered, consume = std::move(consume)](const std::string& data_set) {
                                 gathered->text.data_set = data_set;
                                 consume(std::exchange(*gathered, {}).text);
                             }};
    splitter.split_frame_groups(is_instance_attribute, [gathered](const std::string& groups) {
        if (!gathered->text.is_too_large) {
            gathered->text.frame_groups.push_back(groups);
            gathered->bytes += sizeof(std::string) + groups.size();
            gathered->text.is_too_large = gathered->bytes > max_frame_groups_bytes;
        }
    });
    return splitter;
}

InstanceAttributes parse_instance(InstanceText text) {
    bool links_palette = false;
    bool links_table = false;
    const auto note_link = [&](std::span<const dicom::Tag> path, const std::string& /*uri*/) {
        links_palette = links_palette || is_palette_tag(path.back());
        links_table = links_table || path.back() == tags::table_data;
        return std::nullopt;
    };

    const dicom::DataSet top = parse_data_set(text.data_set, is_instance_tag, note_link);
    InstanceAttributes instance{describe_instance(top, text, note_link), std::nullopt};
    dicom::Description& description = instance.description;
    instance.is_abridged = description.frames == 0 && description.instance.sop_class_uid.empty() &&
                           !description.instance.instance_uid.empty();
    instance.omits_palette =
        has_palette(description) && description.image.display.palette.rgb.empty() && !links_palette;
    instance.omits_table = omits_table_data(top);
    instance.text_hash = hash_of(text);

    // Release 0.1 took a NUL that pads a value for part of it.
    const bool has_nul_padding = text.data_set.find("\\u0000") != std::string::npos;
    description.needs_revision = description.needs_revision || links_table || has_nul_padding;
    if (links_table || (links_palette && has_palette(description))) {
        instance.linked = std::move(text);
    }
    return instance;
}

bool describes_instance(const std::string& data_set, const std::string& uid) {
    const std::string plain = percent_decode(uid);
    if (data_set.find(plain) == std::string::npos) {
        return false;
    }
    const dicom::DataSet parsed = parse_data_set(
        data_set, [](dicom::Tag tag) { return tag == tags::instance_uid; },
        [](std::span<const dicom::Tag>, const std::string&) { return std::nullopt; });
    return dicom::Scope{parsed}.code(tags::instance_uid) == plain;
}

const LinkedDescription& Instance::follow_links(const BulkReader& read) const {
    const std::lock_guard lock{mutex};
    if (!linked) {
        bool palette_is_refused = false;
        const auto read_link = [&](std::span<const dicom::Tag> path, const std::string& uri) {
            const bool is_palette = is_palette_tag(path.back()) && has_palette(attributes.description);
            std::optional<std::string> bytes =
                is_palette || path.back() == tags::table_data ? read(uri) : std::nullopt;
            palette_is_refused = palette_is_refused || (is_palette && !bytes);
            return bytes;
        };
        const InstanceText& text = attributes.linked.value();
        dicom::Description description =
            describe_instance(parse_data_set(text.data_set, is_instance_tag, read_link), text, read_link);
        linked = LinkedDescription{std::move(description), palette_is_refused};
    }
    return *linked;
}

}  // namespace datacache::remote
