#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include <datacache/datacache.hpp>

namespace datacache::chunked {

/// What all the handles of one id in one cache share, however they were opened.
///
/// Locks are taken in the order of Kind, and a thread holds at most one of each kind. Reading a stored chunk
/// takes none.
class ArrayLocks {
public:
    enum class Kind : std::uint8_t {
        description,  ///< Held to make, open or remove the array.
        block,        ///< Held while a source loads the block.
        chunk,        ///< Held from reading a chunk's old value until its new one is added.
    };

    class Lock {
    public:
        /// Throws Error (would_deadlock) if this thread holds it, as when a source reads its own array.
        Lock(ArrayLocks& locks, Kind kind, std::uint32_t number = 0);
        ~Lock();

        Lock(const Lock&) = delete;
        Lock& operator=(const Lock&) = delete;

    private:
        ArrayLocks& locks_;
        std::uint64_t key_;
    };

    [[nodiscard]] static std::shared_ptr<ArrayLocks> of(const DataCache& cache, const CacheId& id);

    /// Counts the arrays that have been replaced or removed. A handle is valid while this stays the same.
    std::atomic<std::uint32_t> replacements{0};

private:
    struct Holder {
        std::uint64_t key;
        std::thread::id thread;
    };

    std::mutex mutex_;
    std::condition_variable released_;
    std::vector<Holder> holders_;
};

}  // namespace datacache::chunked
