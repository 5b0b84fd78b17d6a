#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "memcache/src/disk/format/appender.hpp"
#include "memcache/src/disk/format/log_format.hpp"
#include "memcache/src/disk/format/lookup.hpp"
#include "memcache/src/disk/state/index_cache.hpp"

namespace datacache::disk {

/// A page of a log's index is damaged. No record is lost: the index can be rebuilt.
class IndexDamaged final : public Error {
public:
    explicit IndexDamaged(const std::string& path)
        : Error{ErrorCode::damaged, "the index of " + path + " is damaged"} {}
};

/// A log's index: sorted runs on disk, each at least twice as long as the next, and the newest entries in
/// memory. Runs never change, so a copy stays usable while the log grows. Throws IndexDamaged.
class LogIndex {
public:
    class Cursor;

    LogIndex(std::shared_ptr<File> file, IndexCache& pages, std::vector<Run> runs);

    /// A run in a file of its own, which is opened when a page is first needed that is not cached under
    /// `owner`. Such an index is for one thread, and finds no records by itself.
    LogIndex(std::function<std::shared_ptr<File>()> open_file, IndexCache& pages, std::uint64_t owner,
             Run run);

    /// The index of the same file after it has grown, with no entry in memory. Cached pages serve it too.
    [[nodiscard]] LogIndex with_runs(std::vector<Run> runs) const;

    /// The newest record of the id decides, since every older one has been retired.
    [[nodiscard]] Lookup find(const CacheId& id, Fetch fetch) const;

    /// What the record at one entry says of the id. Nothing if it is another's.
    [[nodiscard]] std::optional<Lookup> examine(const IndexEntry& entry, const CacheId& id,
                                                Fetch fetch) const;

    /// Visits the entries that have this key, the newest first. Returns false if `visit` did.
    bool for_each_with(std::uint64_t key, const std::function<bool(const IndexEntry&)>& visit) const;

    /// At the first entry whose key is `key` or more. The index outlives the cursor.
    [[nodiscard]] Cursor seek(std::uint64_t key) const;

    void add(std::span<IndexEntry> entries);

    /// At the first entry. It caches no page, since going through them all would only flush the IndexCache.
    [[nodiscard]] Cursor begin() const;

    /// Moves the entries in memory to a new run, merged with those runs that are not much longer.
    void write_run(Appender& out);

    /// Reads every page.
    void check() const;

    [[nodiscard]] std::size_t entries_in_memory() const noexcept { return tail_.size(); }
    [[nodiscard]] const std::vector<Run>& runs() const noexcept { return runs_; }

private:
    /// A place in one run or, with no run, among the entries in memory.
    struct Source {
        const Run* run = nullptr;
        std::uint64_t page_number = 0;
        RunPage page{};
        std::span<const IndexEntry> rest{};  ///< Of the page. Empty at the end.
        bool caching = true;                 ///< A merge would only flush the IndexCache.
    };

    [[nodiscard]] RunPage read_page(const Run& run, std::uint64_t number, bool caching) const;
    [[nodiscard]] Source seek_in(const Run* run, std::uint64_t key) const;
    [[nodiscard]] Source start_of(const Run& run) const;
    void enter_page(Source& source, std::uint64_t number) const;
    void advance(Source& source) const;

    std::function<std::shared_ptr<File>()> open_file_;
    mutable std::shared_ptr<File> file_;
    IndexCache* pages_;
    std::uint64_t owner_;
    std::vector<Run> runs_;
    std::vector<IndexEntry> tail_;
};

/// Writes a run's pages, from entries in order, until `next` has no more. Returns how many there were.
std::uint64_t write_run_pages(const std::function<std::optional<IndexEntry>()>& next, Appender& out);

/// The entries of several runs, in order.
class LogIndex::Cursor {
public:
    [[nodiscard]] std::optional<IndexEntry> next();

private:
    friend class LogIndex;
    explicit Cursor(const LogIndex& index) noexcept : index_{&index} {}

    const LogIndex* index_;
    std::vector<Source> sources_;
};

}  // namespace datacache::disk
