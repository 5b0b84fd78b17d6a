#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <utility>

#include <datacache/options.hpp>

#include "memcache/src/disk/encryption/key_file.hpp"
#include "memcache/src/disk/state/batch.hpp"
#include "memcache/src/disk/state/change_mutex.hpp"
#include "memcache/src/disk/state/directory.hpp"
#include "memcache/src/disk/state/file_limit.hpp"
#include "memcache/src/disk/state/group_table.hpp"
#include "memcache/src/disk/state/index_cache.hpp"
#include "memcache/src/disk/state/memory_plan.hpp"
#include "memcache/src/disk/state/reserve.hpp"
#include "memcache/src/disk/state/timeline.hpp"
#include "memcache/src/disk/state/upgrade.hpp"

namespace datacache::disk {

/// Why items left the disk.
struct Counters {
    std::atomic<std::uint64_t> expired{0};
    std::atomic<std::uint64_t> swept{0};
    std::atomic<std::uint64_t> damaged{0};
};

/// What all the parts of a store share.
struct Context {
    Context(const Options& options, std::function<void()> wake_upkeep)
        : stored_files{options.file_system ? options.file_system
                                           : platform::open_file_system(options.directory.string(),
                                                                        options.io, options.io_threads)},
          files{options.read_only && !options.shared ? with_format1_view(stored_files) : stored_files},
          key_file{*files, options},
          codec{options.codec},
          read_only{options.read_only},
          wake{std::move(wake_upkeep)},
          on_event{options.on_event},
          time{options.clock},
          directory{files, key_file, time, options},
          reserve{*files, options},
          workspace{options.memory_source, memory} {
        holds.load();
    }

    /// Null if the directory is not encrypted.
    [[nodiscard]] const Cipher* data_key() const noexcept { return key_file.data_key().get(); }

    /// Whether this thread may change what other caches can see. In a shared directory, that takes a turn.
    [[nodiscard]] bool may_change() const {
        return !read_only && (sharing == nullptr || (change_mutex.is_held_by_this_thread() && has_turn));
    }

    const std::shared_ptr<FileSystem> stored_files;  ///< Under the names that they have on disk.
    const std::shared_ptr<FileSystem> files;
    const KeyFile key_file;
    const std::shared_ptr<const Codec> codec;
    const bool read_only;
    const std::function<void()> wake;
    const std::function<void(const GroupEvent&)> on_event;

    /// Held for every change to the disk, and for each step of upkeep; it guards the directory and the
    /// workspace. It comes before every other lock of the store. A read waits for it only to rebuild a
    /// damaged index. It is recursive because a change may have to do that as well.
    ChangeMutex change_mutex;
    bool has_turn = false;  ///< The holder of `change_mutex` has the shared directory's write lock too.

    Counters counters;
    MemoryGauge memory{0};
    Timeline time;
    FileLimit file_limit{time};
    Directory directory;
    Sharing* const sharing = directory.sharing();  ///< Null unless the directory is shared.
    Reserve reserve;
    Workspace workspace;
    IndexCache pages{memory};
    Holds holds{*files, directory, time, memory};
    GroupTable groups{time, holds, memory};
};

}  // namespace datacache::disk
