#include "dicom/src/file_record.hpp"

#include <algorithm>
#include <deque>

#include "dicom/internal/cached_instance.hpp"
#include "dicom/src/fields.hpp"
#include "dicom/src/header_bytes.hpp"
#include "memcache/internal/browsing.hpp"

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

/// Nothing if the record is not wanted, or has gone or is damaged, or its file has no frames.
std::optional<CachedInstance> read_instance_record(DataCache& cache, const CacheId& id,
                                                   const std::function<bool(std::string_view)>& is_wanted) {
    const std::string metadata = cache.info(id).value_or(ItemInfo{}).metadata;
    const FieldReader fields{metadata};
    std::string content_hash;
    std::string study_uid;
    if (fields.label() != record_label || !fields.read("hash", content_hash) ||
        !fields.read("study", study_uid) || !is_wanted(group_of_study(study_uid))) {
        return std::nullopt;
    }

    std::vector<std::byte> bytes;
    try {
        detail::peek(cache, id, [&bytes](std::span<const std::byte> piece) {
            bytes.insert(bytes.end(), piece.begin(), piece.end());
        });
    } catch (const Error&) {
        return std::nullopt;
    }
    std::optional<Header> header = header_from_bytes(bytes);
    if (!header || header->description.frames == 0) {
        return std::nullopt;
    }
    return CachedInstance{.group = std::string{group_of_study(study_uid)},
                          .item_prefix = content_hash + '-',
                          .description = std::move(header->description)};
}

}  // namespace

Recalled recall(DataCache& cache, const std::filesystem::path& path, const FileStamp& stamp) {
    try {
        const AnyRef item = detail::get_own_record(cache, {file_record_group, path.native()});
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

void for_each_remembered_file(DataCache& cache, const std::function<bool(std::string_view group)>& is_wanted,
                              const InstanceVisitor& visit) {
    const auto read = [&](const CacheId& id) {
        if (std::optional<CachedInstance> instance = read_instance_record(cache, id, is_wanted)) {
            visit(std::move(*instance));
        }
    };

    std::deque<CacheId> in_memory;
    detail::for_each_id(cache, file_record_group, [&](const CacheId& id, detail::Found found) {
        if (found == detail::Found::in_memory) {
            in_memory.push_back(id);
        } else if (found == detail::Found::on_disk) {
            read(id);
        }
    });
    std::ranges::for_each(in_memory, read);
}

}  // namespace datacache::dicom
