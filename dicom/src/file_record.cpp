#include "dicom/src/file_record.hpp"

#include <algorithm>

#include "dicom/src/fields.hpp"

// The item's array is the header's frame offsets, and its metadata is all the rest.

namespace datacache::dicom {
namespace {

constexpr std::string_view record_group = "dicom-files";
constexpr std::string_view record_label = "dicom-file/1";

/// Lists the fields once, for reading and for writing.
template <class Stamp, class Record, class Visit>
void for_each_field(Stamp& stamp, Record& record, Visit&& visit) {
    visit("device", stamp.device);
    visit("inode", stamp.inode);
    visit("size", stamp.size);
    visit("modified", stamp.modified_ns);
    visit("changed", stamp.changed_ns);
    visit("hash", record.content_hash);

    auto& header = record.header;
    visit("syntax", header.transfer_syntax);
    visit("frames", header.frames);
    visit("deflated", header.deflated_from);
    visit("offset", header.pixel_offset);
    visit("swapped", header.swapped_bytes);

    auto& placement = header.placement;
    visit("study", placement.study_uid);
    visit("series", placement.series_uid);
    visit("series_number", placement.series_number);
    visit("instance_number", placement.instance_number);
    visit("nx", placement.normal[0]);
    visit("ny", placement.normal[1]);
    visit("nz", placement.normal[2]);
    visit("depth", placement.depth);

    auto& image = header.image;
    visit("rows", image.rows);
    visit("columns", image.columns);
    visit("samples", image.samples_per_pixel);
    visit("allocated", image.bits_allocated);
    visit("stored", image.bits_stored);
    visit("signed", image.is_signed);
    visit("float", image.is_float);
    visit("planar", image.is_planar);
    visit("photometric", image.photometric_interpretation);
}

std::optional<FileRecord> parse_record(const Ref<std::uint64_t[]>& item, const FileStamp& expected) {
    const FieldReader fields{item.metadata()};
    FileStamp stamp;
    FileRecord record;
    bool whole = fields.label() == record_label && fields.read(record.header.image.display);
    for_each_field(stamp, record,
                   [&](std::string_view name, auto& value) { whole = whole && fields.read(name, value); });

    if (!whole || stamp != expected || (item.size() != 0 && item.size() - 1 != record.header.frames)) {
        return std::nullopt;
    }
    record.header.frame_offsets.assign(item.begin(), item.end());
    return record;
}

}  // namespace

std::optional<FileRecord> recall(DataCache& cache, const std::filesystem::path& path,
                                 const FileStamp& stamp) {
    try {
        const Ref<std::uint64_t[]> item = cache.get<std::uint64_t[]>({record_group, path.native()});
        return item ? parse_record(item, stamp) : std::nullopt;
    } catch (const Error&) {
        return std::nullopt;
    }
}

void remember(DataCache& cache, const std::filesystem::path& path, const FileStamp& stamp,
              const FileRecord& record) {
    FieldWriter fields{record_label};
    for_each_field(stamp, record, [&](std::string_view name, const auto& value) { fields.add(name, value); });
    fields.add(record.header.image.display);

    try {
        Owned<std::uint64_t[]> offsets = cache.alloc<std::uint64_t[]>(record.header.frame_offsets.size());
        std::ranges::copy(record.header.frame_offsets, offsets.begin());
        cache.add_persistent({record_group, path.native()}, std::move(offsets),
                             {.priority = Priority::low, .metadata = fields.text()});
    } catch (const Error&) {
        // The file will be read again next time.
    }
}

}  // namespace datacache::dicom
