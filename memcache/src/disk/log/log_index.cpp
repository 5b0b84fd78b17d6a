#include "memcache/src/disk/log/log_index.hpp"

#include <array>
#include <utility>

#include "memcache/src/disk/format/body_writer.hpp"

namespace datacache::disk {
namespace {

/// Keys are hashes, so a few guesses nearly always find the page. Bisection bounds the other cases.
constexpr int interpolation_steps = 4;

/// How far `key` is from `low` to `high`, in `count` steps. Less than `count`; `low` is less than `high`.
std::uint64_t interpolate(std::uint64_t key, std::uint64_t low, std::uint64_t high,
                          std::uint64_t count) noexcept {
    const double share = static_cast<double>(excess(key, low)) / static_cast<double>(high - low);
    return std::min(static_cast<std::uint64_t>(std::min(share, 1.0) * static_cast<double>(count)), count - 1);
}

/// Bisecting a whole page would miss the processor's cache at most steps, so this looks near a guess first.
std::span<const IndexEntry> from_key(std::span<const IndexEntry> entries, std::uint64_t key) noexcept {
    constexpr std::size_t reach = 8;
    std::span<const IndexEntry> searched = entries;
    if (entries.size() > 2 * reach && entries.front().key < entries.back().key) {
        const std::uint64_t guess = interpolate(key, entries.front().key, entries.back().key, entries.size());
        const auto near =
            entries.subspan(at_most(excess(guess, reach), entries.size() - 2 * reach), 2 * reach);
        if (near.front().key < key && key <= near.back().key) {
            searched = near;
        }
    }

    const auto found = std::ranges::lower_bound(searched, key, {}, &IndexEntry::key);
    return {std::to_address(found), std::to_address(entries.end())};
}

/// The pages that may hold a key, and the keys that they are thought to span.
struct PageRange {
    std::uint64_t first;
    std::uint64_t end;
    std::uint64_t low_key;
    std::uint64_t high_key;

    [[nodiscard]] std::uint64_t guess(std::uint64_t key, int step) const noexcept {
        const std::uint64_t count = end - first;
        if (step >= interpolation_steps || high_key <= low_key) {
            return first + count / 2;
        }
        return first + interpolate(key, low_key, high_key, count);
    }
};

}  // namespace

LogIndex::LogIndex(std::shared_ptr<File> file, IndexCache& pages, std::vector<Run> runs)
    : file_{std::move(file)}, pages_{&pages}, owner_{pages.new_owner()}, runs_{std::move(runs)} {}

LogIndex::LogIndex(std::function<std::shared_ptr<File>()> open_file, IndexCache& pages, std::uint64_t owner,
                   Run run)
    : open_file_{std::move(open_file)}, pages_{&pages}, owner_{owner}, runs_{run} {}

LogIndex LogIndex::with_runs(std::vector<Run> runs) const {
    LogIndex index{file_, *pages_, std::move(runs)};
    index.owner_ = owner_;
    return index;
}

Lookup LogIndex::find(const CacheId& id, Fetch fetch) const {
    std::optional<Lookup> lookup;
    const auto look = [&](const IndexEntry& entry) { return !(lookup = examine(entry, id, fetch)); };
    return for_each_with(key_of(id), std::ref(look)) ? Lookup{} : std::move(*lookup);
}

bool LogIndex::for_each_with(std::uint64_t key, const std::function<bool(const IndexEntry&)>& visit) const {
    for (std::size_t age = 0; age <= runs_.size(); ++age) {
        Source source = seek_in(age == 0 ? nullptr : &runs_[runs_.size() - age], key);
        for (; !source.rest.empty() && source.rest.front().key == key; advance(source)) {
            if (!visit(source.rest.front())) {
                return false;
            }
        }
    }
    return true;
}

std::optional<Lookup> LogIndex::examine(const IndexEntry& entry, const CacheId& id, Fetch fetch) const {
    Probe probe = probe_header(*file_, entry.position(), first_read_bytes(fetch, entry.length()));
    if (!probe.header) {
        if (has_retired_mark(probe.bytes)) {
            return std::nullopt;
        }
        return Lookup{Lookup::Outcome::damaged, {.position = entry.position()}};
    }
    if (probe.header->kind == RecordKind::run || probe.header->info.id != id) {
        return std::nullopt;
    }
    if (!probe.header->live) {
        return Lookup{.is_retired = true};
    }
    return Lookup{Lookup::Outcome::found,
                  {.header = std::move(*probe.header),
                   .position = entry.position(),
                   .file = file_,
                   .bytes = std::move(probe.bytes)}};
}

LogIndex::Cursor LogIndex::seek(std::uint64_t key) const {
    Cursor cursor{*this};
    cursor.sources_.push_back(seek_in(nullptr, key));
    for (const Run& run : runs_) {
        cursor.sources_.push_back(seek_in(&run, key));
    }
    return cursor;
}

LogIndex::Cursor LogIndex::begin() const {
    Cursor cursor{*this};
    cursor.sources_.push_back({.rest = tail_});
    for (const Run& run : runs_) {
        cursor.sources_.push_back(start_of(run));
    }
    return cursor;
}

void LogIndex::add(std::span<IndexEntry> entries) {
    std::sort(entries.begin(), entries.end());
    std::vector<IndexEntry> merged(tail_.size() + entries.size());
    std::merge(tail_.begin(), tail_.end(), entries.begin(), entries.end(), merged.begin());
    tail_ = std::move(merged);
}

void LogIndex::write_run(Appender& out) {
    if (tail_.empty()) {
        return;
    }

    Run run{.entries = tail_.size()};
    Cursor cursor{*this};
    cursor.sources_.push_back({.rest = tail_});
    std::size_t kept = runs_.size();
    while (kept != 0 && (runs_[kept - 1].entries < 2 * run.entries || kept >= max_runs)) {
        run.entries += runs_[--kept].entries;
        cursor.sources_.push_back(start_of(runs_[kept]));
    }

    write_header({.kind = RecordKind::run, .body_offset = fixed_header_bytes, .body_bytes = run.bytes()},
                 out);
    run.position = out.position();
    write_run_pages([&] { return cursor.next(); }, out);

    runs_.resize(kept);
    runs_.push_back(run);
    tail_ = std::vector<IndexEntry>{};
}

void LogIndex::check() const {
    for (const Run& run : runs_) {
        for (std::uint64_t number = 0; number < run.pages(); ++number) {
            static_cast<void>(read_page(run, number, false));
        }
    }
}

RunPage LogIndex::read_page(const Run& run, std::uint64_t number, bool caching) const {
    const std::uint64_t position = run.position + number * run_page_bytes;
    if (RunPage page = caching ? pages_->find(owner_, position) : nullptr) {
        return page;
    }

    if (!file_) {
        file_ = open_file_();
    }

    std::array<std::byte, run_page_bytes> buffer;
    const std::size_t entries = at_most(run.entries - number * run_page_entries, run_page_entries);
    const Bytes bytes = Bytes{buffer}.first(run_page_length(entries));
    RunPage page = std::make_shared<const std::vector<IndexEntry>>(
        parse_run_page(bytes.first(file_->read_at(position, bytes)), position));
    if (page->size() != entries) {
        throw IndexDamaged{file_->path()};
    }
    if (caching) {
        pages_->insert(owner_, position, page);
    }
    return page;
}

LogIndex::Source LogIndex::seek_in(const Run* run, std::uint64_t key) const {
    if (run == nullptr) {
        return {.rest = from_key(tail_, key)};
    }

    // Finds the first page whose last key is `key` or more.
    Source source{.run = run};
    PageRange range{0, run->pages(), key & ~item_key_mask, key | item_key_mask};
    for (int step = 0; range.first < range.end; ++step) {
        enter_page(source, range.guess(key, step));
        if (source.rest.back().key < key) {
            range.first = source.page_number + 1;
            range.low_key = source.rest.back().key;
        } else if (source.rest.front().key >= key) {
            range.end = source.page_number;
            range.high_key = source.rest.front().key;
        } else {
            range.first = range.end = source.page_number;
        }
    }

    if (source.page_number != range.first) {
        enter_page(source, range.first);
    }
    source.rest = from_key(source.rest, key);
    return source;
}

LogIndex::Source LogIndex::start_of(const Run& run) const {
    Source source{.run = &run, .caching = false};
    enter_page(source, 0);
    return source;
}

void LogIndex::enter_page(Source& source, std::uint64_t number) const {
    source.page_number = number;
    source.rest = {};
    if (number < source.run->pages()) {
        source.page = read_page(*source.run, number, source.caching);
        source.rest = *source.page;
    }
}

void LogIndex::advance(Source& source) const {
    source.rest = source.rest.subspan(1);
    if (source.rest.empty() && source.run != nullptr) {
        enter_page(source, source.page_number + 1);
    }
}

std::uint64_t write_run_pages(const std::function<std::optional<IndexEntry>()>& next, Appender& out) {
    std::array<IndexEntry, run_page_entries> page;
    std::uint64_t written = 0;
    for (std::size_t count = page.size(); count == page.size(); written += count) {
        count = 0;
        for (std::optional<IndexEntry> entry; count < page.size() && (entry = next());) {
            page[count++] = *entry;
        }
        if (count != 0) {
            const Bytes room = out.room(run_page_length(count));
            encode_run_page(std::span{page}.first(count), out.position(), room);
            out.advance(room.size());
        }
    }
    return written;
}

std::optional<IndexEntry> LogIndex::Cursor::next() {
    Source* least = nullptr;
    for (Source& source : sources_) {
        if (!source.rest.empty() && (least == nullptr || source.rest.front() < least->rest.front())) {
            least = &source;
        }
    }
    if (least == nullptr) {
        return std::nullopt;
    }

    const IndexEntry entry = least->rest.front();
    index_->advance(*least);
    return entry;
}

}  // namespace datacache::disk
