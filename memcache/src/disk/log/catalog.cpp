#include "memcache/src/disk/log/catalog.hpp"

#include <algorithm>
#include <deque>
#include <optional>
#include <vector>

namespace datacache::disk {
namespace {

/// A place has the record's length in 16 bits, its position in 24, and then the segment within the file's
/// range.
constexpr unsigned segment_shift = 40;
constexpr std::uint64_t segment_place_mask = (std::uint64_t{1} << segment_shift) - 1;
constexpr std::uint64_t max_catalog_span = std::uint64_t{1} << 24U;

/// Merging stops at a file of 8 MiB, so that writing one takes no longer than copying a segment.
constexpr std::uint64_t max_catalog_entries = 512 << 10;
constexpr std::size_t max_segments_per_step = 16;

/// What goes into the next file: segments that no file covers, and the files just before them.
struct CatalogPlan {
    std::vector<std::uint64_t> segments;  ///< In order.
    std::vector<CatalogFile> files;       ///< The newest first.
};

CatalogPlan plan_catalog(const SegmentList& list, std::size_t max_segments) {
    CatalogPlan plan;
    const std::optional<std::uint64_t> growing = list.growing();
    for (auto place = list.places.rbegin() + 1; place != list.places.rend(); ++place) {
        if (place->catalog && !plan.segments.empty()) {
            return plan;
        }
        if (place->catalog) {
            plan.files.insert(plan.files.begin(), *place->catalog);
        } else if (plan.segments.size() == max_segments ||
                   (!plan.segments.empty() && place->first - plan.segments.front() >= max_catalog_span)) {
            return plan;
        } else if (place->first != growing) {
            plan.segments.push_back(place->first);
        }
    }

    // Searching the last full segment costs less than a file for each.
    return plan.segments.size() > 1 ? plan : CatalogPlan{};
}

/// The entries of ids in several indexes, in order, with their places as the new file has them.
class CatalogMerge {
public:
    /// The index is of a segment, or of a file whose range starts at that segment.
    void add(std::shared_ptr<const LogIndex> index, std::uint64_t first, bool is_segment) {
        Input& input = inputs_.emplace_back(Input{index->begin(), std::move(index), first, is_segment});
        input.entry = input.cursor.next();
    }

    /// Leaves out the records of segments that have gone.
    std::optional<IndexEntry> next(const SegmentList& list, std::uint64_t first) {
        while (Input* const least = least_input()) {
            const IndexEntry entry = *std::exchange(least->entry, least->cursor.next());
            const std::uint64_t number =
                least->first + (least->is_segment ? 0 : entry.place >> segment_shift);
            if (list.contains(number)) {
                return IndexEntry{entry.key,
                                  (number - first) << segment_shift | (entry.place & segment_place_mask)};
            }
        }
        return std::nullopt;
    }

private:
    struct Input {
        LogIndex::Cursor cursor;
        std::shared_ptr<const LogIndex> index;
        std::uint64_t first;
        bool is_segment;
        std::optional<IndexEntry> entry{};
    };

    /// Of equal keys, the newest.
    Input* least_input() noexcept {
        Input* least = nullptr;
        for (Input& input : inputs_) {
            if (input.entry && input.entry->key < first_block_key &&
                (least == nullptr ||
                 std::pair{input.entry->key, least->first} < std::pair{least->entry->key, input.first})) {
                least = &input;
            }
        }
        return least;
    }

    std::deque<Input> inputs_;
};

std::uint64_t entries_in(const LogIndex& index) noexcept {
    std::uint64_t entries = index.entries_in_memory();
    for (const Run& run : index.runs()) {
        entries += run.entries;
    }
    return entries;
}

/// A file that is damaged is distrusted, and its segments are catalogued by a later step.
bool is_sound(GroupLog& group, const CatalogFile& file, const LogIndex& index) {
    try {
        index.check();
        return true;
    } catch (const IndexDamaged&) {
        group.distrust(file.name);
        return false;
    }
}

void write_catalog_file(GroupLog& group, const CatalogPlan& plan) {
    CatalogMerge merge;
    CatalogName name{.first = plan.segments.front()};
    std::uint64_t entries = 0;
    for (const std::uint64_t number : plan.segments) {
        // Opening it for a change finishes any that failed, so its index is final.
        if (const OpenSegment segment = group.open(number); segment.log) {
            segment.log->check_index();
            entries += entries_in(*segment.log->index());
            merge.add(segment.log->index(), number, true);
        }
        name.last = number;
        if (entries >= max_catalog_entries / 2) {
            break;
        }
    }

    // Each file stays twice as long as the next, so there are few, and each entry is copied a few times.
    for (const CatalogFile& file : plan.files) {
        if (file.name.entries >= 2 * entries || file.name.entries + entries > max_catalog_entries ||
            name.last - file.name.first >= max_catalog_span) {
            break;
        }
        auto index = std::make_shared<const LogIndex>(open_catalog_file(group, file));
        if (!is_sound(group, file, *index)) {
            break;
        }
        entries += file.name.entries;
        name.first = file.name.first;
        merge.add(std::move(index), file.name.first, false);
    }

    Context& context = group.context();
    const std::shared_ptr<const SegmentList> list = group.segments();
    PartialFile partial{*context.files, context.directory, group.segments_path()};
    Appender out{*partial.file(), 0, context.workspace.get()};
    name.entries = write_run_pages([&] { return merge.next(*list, name.first); }, out);
    out.flush();
    if (group.folder().is_durable()) {
        partial.file()->sync();
    }

    // The new file may have the name of one that is obsolete.
    group.remove_obsolete();
    group.add_to_catalog(partial, name);
}

}  // namespace

LogIndex open_catalog_file(const GroupLog& group, const CatalogFile& file) {
    const auto open = [&group, name = file.name]() -> std::shared_ptr<File> {
        const std::string path = group.path_of(name);
        std::shared_ptr<File> opened = group.context().files->open(path, OpenMode::read);
        return opened ? opened : throw IndexDamaged{path};
    };
    return {open, group.context().pages, file.page_owner, Run{.entries = file.name.entries}};
}

std::pair<std::uint64_t, IndexEntry> segment_entry_of(const CatalogName& name, IndexEntry entry) noexcept {
    return {name.first + (entry.place >> segment_shift), {entry.key, entry.place & segment_place_mask}};
}

bool is_catalog_behind(const SegmentList& list) {
    return !list.obsolete.empty() || (list.numbers.size() > 1 && !plan_catalog(list, 2).segments.empty());
}

void update_catalog(GroupLog& group) {
    const std::size_t max_segments =
        std::clamp<std::size_t>(group.context().file_limit.get() / 4, 2, max_segments_per_step);
    if (const CatalogPlan plan = plan_catalog(*group.segments(), max_segments); !plan.segments.empty()) {
        write_catalog_file(group, plan);
    }
    group.remove_obsolete();
}

}  // namespace datacache::disk
