#include "dicom/src/file_record.hpp"

#include <algorithm>

#include "dicom/src/fields.hpp"
#include "dicom/src/header_bytes.hpp"

// The item's metadata says which file it is of, and its array holds the header.

namespace datacache::dicom {
namespace {

constexpr std::string_view record_label = "dicom-file/2";

/// Release 0.1's records have the same stamp and hash, but too little of the header.
constexpr std::string_view first_record_label = "dicom-file/1";

/// Lists the fields once, for reading and for writing.
template <class Stamp, class Text, class Visit>
void for_each_field(Stamp& stamp, Text& content_hash, Text& study_uid, Visit&& visit) {
    visit("device", stamp.device);
    visit("inode", stamp.inode);
    visit("size", stamp.size);
    visit("modified", stamp.modified_ns);
    visit("changed", stamp.changed_ns);
    visit("hash", content_hash);
    visit("study", study_uid);
}

Recalled parse_record(const AnyRef& item, const FileStamp& expected) {
    const FieldReader fields{item.metadata()};
    FileStamp stamp;
    Recalled recalled;
    std::string study_uid;
    bool whole = fields.label() == record_label || fields.label() == first_record_label;
    for_each_field(stamp, recalled.content_hash, study_uid,
                   [&](std::string_view name, auto& value) { whole = whole && fields.read(name, value); });
    if (!whole || stamp != expected) {
        return {};
    }

    if (fields.label() == record_label && item.is<std::byte[]>()) {
        recalled.header = header_from_bytes(item.bytes());
    }
    if (recalled.header) {
        recalled.header->description.instance.study_uid = std::move(study_uid);
    }
    return recalled;
}

}  // namespace

Recalled recall(DataCache& cache, const std::filesystem::path& path, const FileStamp& stamp) {
    try {
        const AnyRef item = cache.get_any({file_record_group, path.native()});
        return item ? parse_record(item, stamp) : Recalled{};
    } catch (const Error&) {
        return {};
    }
}

void remember(DataCache& cache, const std::filesystem::path& path, const FileStamp& stamp,
              const FileRecord& record) {
    FieldWriter fields{record_label};
    for_each_field(stamp, record.content_hash, record.header.description.instance.study_uid,
                   [&](std::string_view name, const auto& value) { fields.add(name, value); });
    const std::vector<std::byte> header = to_bytes(record.header);

    try {
        Owned<std::byte[]> bytes = cache.alloc<std::byte[]>(header.size());
        std::ranges::copy(header, bytes.begin());
        cache.add_persistent({file_record_group, path.native()}, std::move(bytes),
                             {.priority = Priority::low, .metadata = fields.text()});
    } catch (const Error&) {
        // The file will be read again next time.
    }
}

std::uint64_t remove_file_records(DataCache& cache, std::string_view group) {
    std::uint64_t removed = 0;
    for (const CacheId& id : cache.items(file_record_group)) {
        const std::optional<ItemInfo> info = cache.info(id);
        std::string study_uid;
        if (info && FieldReader{info->metadata}.read("study", study_uid) &&
            group_of_study(study_uid) == group) {
            removed += cache.remove(id) ? 1U : 0U;
        }
    }
    return removed;
}

}  // namespace datacache::dicom
