#pragma once

#include <cstdint>
#include <memory>
#include <mutex>

#include "memcache/src/disk/state/context.hpp"

namespace datacache::disk {

/// The blocked layout's preallocated data file. `handles` is for any thread; the rest need
/// Context::change_mutex.
class BlockedFile {
public:
    struct Handles {
        std::shared_ptr<File> buffered{};  ///< Null if there is no file.
        std::shared_ptr<File> direct{};    ///< Null too if the page cache cannot be bypassed.
    };

    BlockedFile(Context& context, const Options& options);

    /// The size that the options ask for, or by default one that fits the disk. A file from an earlier
    /// session may have another.
    [[nodiscard]] std::uint64_t wanted_bytes() const noexcept { return wanted_bytes_; }

    [[nodiscard]] Handles handles();

    /// Whether the file is as `prepare` left it.
    [[nodiscard]] bool is_prepared() const;

    /// Makes the file if it is missing, and gives it the wanted size, durably.
    void prepare();
    void remove();
    void forget();

private:
    [[nodiscard]] Handles open(OpenMode mode) const;
    void set(Handles handles);

    Context* context_;
    std::uint64_t wanted_bytes_;
    std::optional<platform::FileIdentity> prepared_identity_;
    std::mutex mutex_;
    Handles handles_;
};

}  // namespace datacache::disk
