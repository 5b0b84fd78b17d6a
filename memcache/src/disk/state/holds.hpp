#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "memcache/src/disk/state/directory.hpp"
#include "memcache/src/disk/state/memory_plan.hpp"

namespace datacache::disk {

/// The groups that no sweep may take: those that a cache holds, and those that are kept until a date.
/// A group is known by its hash. `load` and `keep` need Context::change_mutex; the rest are for any thread.
class Holds {
public:
    Holds(FileSystem& files, Directory& directory, const Timeline& time, MemoryGauge& gauge) noexcept
        : files_{&files}, directory_{&directory}, time_{&time}, gauge_{&gauge} {}

    /// Reads which groups are kept.
    void load();

    /// Durably. A date that has passed ends the keeping.
    void keep(std::uint64_t group_hash, std::int64_t until_ms);

    /// Each `hold` is ended by one `drop`.
    void hold(std::uint64_t group_hash);
    void drop(std::uint64_t group_hash) noexcept;

    /// Whether another cache that shares the directory holds the group. If so, the group counts as held until
    /// `follow_others` finds otherwise.
    bool ask_others(std::uint64_t group_hash);

    /// Reads again which groups are kept, and drops the holds that other caches have ended.
    void follow_others();

    [[nodiscard]] bool contains(std::uint64_t group_hash) const noexcept;
    [[nodiscard]] std::optional<std::int64_t> kept_until_ms(std::uint64_t group_hash) const;
    [[nodiscard]] std::vector<std::uint64_t> all() const;

private:
    struct Hold {
        std::size_t tokens = 0;
        bool is_anothers = false;
        std::int64_t until_ms = 0;  ///< 0 if no file keeps the group.
    };

    [[nodiscard]] bool is_in_force(const Hold& hold) const noexcept;
    [[nodiscard]] std::vector<NumberPair> read_names() const;
    void forget_ended() noexcept;

    FileSystem* files_;
    Directory* directory_;
    const Timeline* time_;
    MemoryGauge* gauge_;

    std::mutex loading_mutex_;  // So that an older listing does not replace a newer one.
    mutable std::mutex mutex_;  // It comes after every other lock. No I/O happens under it.
    std::map<std::uint64_t, Hold> holds_;
    std::size_t charged_bytes_ = 0;
};

}  // namespace datacache::disk
