#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include <datacache/error.hpp>

#include "memcache/src/disk/store.hpp"
#include "memcache/src/memory/item.hpp"

namespace datacache::detail {

enum class ChangeKind : std::uint8_t { write, erase, commit };

/// A finished stream, and the thread that waits for it to take its turn among the other changes.
struct Commit {
    const CacheId& id;
    disk::RecordWriter& record;
    std::atomic<bool> done{false};
    std::optional<Error> error{};
    bool overtook_a_change = false;
    ListHook hook{};
};

/// Changes on their way to the disk. It is taken and finished under the cache's lock, and run without it.
struct Batch {
    struct Entry {
        Change* change = nullptr;
        ChangeKind kind = ChangeKind::erase;
        Item* item = nullptr;  ///< Its payload stays in place until the batch is finished.
        Commit* commit = nullptr;
        disk::RecordInfo info{};  ///< Only the id, unless it is a write.
        bool only_amends = false;

        std::optional<Error> error{};
        bool hopeless = false;  ///< Trying again would fail again.
    };

    struct GroupErasure {
        std::string group;
        std::uint64_t erased_records = 0;
        std::optional<Error> error{};
    };

    std::vector<GroupErasure> groups;  ///< These go first.
    std::vector<Entry> entries;
};

}  // namespace datacache::detail
