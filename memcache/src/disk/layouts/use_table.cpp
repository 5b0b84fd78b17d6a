#include "memcache/src/disk/layouts/use_table.hpp"

#include <array>
#include <utility>

#include "memcache/src/disk/format/log_format.hpp"

namespace datacache::disk {
namespace {

/// The slots that one id can be in.
constexpr std::size_t use_set_size = 8;
constexpr std::size_t max_use_sets = 8 << 10;

}  // namespace

void UseTable::enable() {
    if (!enabled_) {
        const std::lock_guard lock{mutex_};
        reallocate();
        enabled_ = true;
    }
}

void UseTable::set_capacity(std::size_t bytes) {
    const std::lock_guard lock{mutex_};
    capacity_ = std::clamp<std::size_t>(bytes / sizeof(Use) / use_set_size, 1, max_use_sets) * use_set_size;
    if (enabled_) {
        reallocate();
    }
}

void UseTable::touch(std::uint64_t id_hash) noexcept {
    if (enabled_) {
        const std::lock_guard lock{mutex_};
        record({id_hash, time_->stamp()});
        unsaved_ = true;
    }
}

std::optional<std::int64_t> UseTable::last_used(std::uint64_t id_hash) const {
    const std::lock_guard lock{mutex_};
    if (uses_.empty()) {
        return std::nullopt;
    }
    const std::span set = std::span{uses_}.subspan(set_of(id_hash), use_set_size);
    const auto use = std::ranges::find(set, id_hash, &Use::id_hash);
    return use != set.end() ? std::optional{use->stamp_ns} : std::nullopt;
}

void UseTable::save(Appender& out) {
    unsaved_ = false;
    std::vector<IndexEntry> page;
    std::size_t next = 0;
    do {
        page.clear();
        std::unique_lock lock{mutex_};
        for (; next < uses_.size() && page.size() < run_page_entries; ++next) {
            if (const Use& use = uses_[next]; use.stamp_ns != 0) {
                page.push_back({use.id_hash, static_cast<std::uint64_t>(time_->to_date(use.stamp_ns))});
            }
        }
        lock.unlock();

        const Bytes room = out.room(run_page_length(page.size()));
        encode_run_page(page, out.position(), room);
        out.advance(room.size());
    } while (page.size() == run_page_entries);
    out.flush();
}

void UseTable::load(File& file) {
    enable();
    std::vector<IndexEntry> page;
    std::uint64_t position = 0;
    do {
        std::array<std::byte, run_page_bytes> bytes;
        page = parse_run_page(Bytes{bytes}.first(file.read_at(position, bytes)), position);
        position += bytes.size();

        const std::lock_guard lock{mutex_};
        for (const IndexEntry& entry : page) {
            record({entry.key, time_->from_date(static_cast<std::int64_t>(entry.place))});
        }
    } while (page.size() == run_page_entries);
}

std::size_t UseTable::set_of(std::uint64_t id_hash) const noexcept {
    return at_most(id_hash % (uses_.size() / use_set_size), uses_.size()) * use_set_size;
}

void UseTable::record(const Use& use) noexcept {
    const std::span set = std::span{uses_}.subspan(set_of(use.id_hash), use_set_size);
    auto slot = std::ranges::find(set, use.id_hash, &Use::id_hash);
    if (slot == set.end()) {
        slot = std::ranges::min_element(set, {}, &Use::stamp_ns);
    }
    if (use.stamp_ns > slot->stamp_ns) {
        *slot = use;
    }
}

void UseTable::reallocate() {
    if (uses_.size() == capacity_) {
        return;
    }

    const std::vector<Use> old = std::exchange(uses_, std::vector<Use>(capacity_));
    *gauge_ += uses_.size() * sizeof(Use);
    *gauge_ -= old.size() * sizeof(Use);
    for (const Use& use : old) {
        record(use);
    }
}

}  // namespace datacache::disk
