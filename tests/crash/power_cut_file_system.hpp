#pragma once

#include <map>
#include <mutex>

#include "platform/src/forwarding_file_system.hpp"
#include "tests/crash/change_log.hpp"

namespace datacache::testing {

/// A deliberate bug, to show that the crash tests would notice it.
enum class SkippedSyncs : std::uint8_t { none, files, folders };

/// Changes real files, and logs each change. Syncs reach only the log, which alone says what is durable.
/// Thread-safe. It must outlive its open files.
class PowerCutFileSystem final : public platform::ForwardingFileSystem {
public:
    /// Fills `root` with what the log holds, and continues the log.
    PowerCutFileSystem(const std::filesystem::path& root, Io io, ChangeLog log = {},
                       SkippedSyncs skipped = SkippedSyncs::none);

    [[nodiscard]] ChangeLog log() const;
    [[nodiscard]] Moment now() const;

    std::unique_ptr<platform::File> open(const std::string& path, platform::OpenMode mode) override;
    bool make_directory(const std::string& path) override;
    void rename(const std::string& from, const std::string& to) override;
    bool remove_file(const std::string& path) override;
    bool remove_directory(const std::string& path) override;
    void sync_directory(const std::string& path) override;
    void sync_all() override;
    std::unique_ptr<platform::IoQueue> open_queue() override;

private:
    class LoggedFile;
    class LoggedQueue;

    const SkippedSyncs skipped_;
    mutable std::mutex mutex_;  // Held across each real change, so that the log has the true order.
    ChangeLog log_;

    // The log's node for each open file. A request names a file that another decorator may have wrapped.
    std::map<const platform::File*, ChangeLog::Node> nodes_;
};

}  // namespace datacache::testing
