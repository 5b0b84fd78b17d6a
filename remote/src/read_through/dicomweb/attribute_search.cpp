#include "remote/src/read_through/dicomweb/attribute_search.hpp"

#include <algorithm>

#include "dicom/internal/scope.hpp"
#include "dicom/internal/tags.hpp"
#include "remote/src/read_through/dicomweb/json_data_set.hpp"
#include "remote/src/read_through/http/url.hpp"

namespace datacache::remote {
namespace {

/// An instance's JSON with only what could hold one attribute, and only one frame's groups.
struct SearchedText {
    std::string data_set;
    std::optional<std::string> frame_groups;
};

SearchedText read_searched_text(ReadThrough& through, const Instance& instance, std::size_t frame,
                                dicom::Tag tag) {
    std::optional<SearchedText> found;
    std::optional<std::string> groups;
    std::size_t items = 0;
    const std::string uid = path_segment(instance.attributes.description.instance.instance_uid);

    const auto is_wanted = [tag](std::string_view name) {
        const std::optional<dicom::Tag> met = parse_tag(name);
        return met == tag || met == dicom::tags::instance_uid || met == dicom::tags::shared_groups;
    };
    DataSetSplitter splitter{instance.metadata_url, is_wanted, [&](const std::string& data_set) {
                                 if (!found && describes_instance(data_set, uid)) {
                                     found = SearchedText{data_set, groups};
                                 }
                                 groups.reset();
                                 items = 0;
                             }};
    splitter.split_frame_groups([&](std::string_view) { return items == frame; },
                                [&](const std::string& item) {
                                    if (items++ == frame) {
                                        groups = item;
                                    }
                                });

    const Fetched fetched = through.copy(
        instance.metadata_url, [&splitter](std::span<const std::byte> bytes) { splitter.write(bytes); });
    if (!found) {
        throw fetched.offline
            ? Error{ErrorCode::offline, "the server is offline, and the metadata is not cached"}
            : Error{ErrorCode::remote_error, "the server no longer has the instance"};
    }
    return std::move(*found);
}

}  // namespace

std::optional<dicom::Attribute> search_attribute(ReadThrough& through, const Instance& instance,
                                                 std::size_t frame, dicom::Tag tag,
                                                 const BulkReader& read_bulk) {
    if (tag >= dicom::tags::float_pixels) {
        return std::nullopt;
    }
    const SearchedText text = read_searched_text(through, instance, frame, tag);

    const auto keep_all = [](dicom::Tag) { return true; };
    const auto read_link = [&](std::span<const dicom::Tag> path, const std::string& uri) {
        return std::ranges::count(path, tag) != 0 ? read_bulk(uri) : std::nullopt;
    };
    const dicom::DataSet groups = parse_data_set(text.frame_groups.value_or("{}"), keep_all, read_link);
    if (tag == dicom::tags::per_frame_groups && text.frame_groups) {
        return dicom::Attribute{.tag = tag, .vr = "SQ", .items = {groups}};
    }

    const dicom::DataSet top = parse_data_set(text.data_set, keep_all, read_link);
    const dicom::Attribute* const found = dicom::Scope{top, groups}.find(tag);
    return found != nullptr ? std::optional{*found} : std::nullopt;
}

}  // namespace datacache::remote
