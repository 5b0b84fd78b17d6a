#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "memcache/src/disk/log/record_log.hpp"

namespace datacache::disk {

/// The one RecordLog of a path, opened on demand, or the knowledge that there is none.
/// `get` is for any thread. The rest need Context::change_mutex.
class LogSlot {
public:
    LogSlot(Context& context, std::string path, bool durable)
        : context_{&context}, path_{std::move(path)}, durable_{durable} {}

    /// Null if there is no log.
    [[nodiscard]] std::shared_ptr<RecordLog> get();

    /// The same, but writable, settled, and known to be still the file at its path.
    [[nodiscard]] std::shared_ptr<RecordLog> get_for_change();

    /// Takes a new log if a commit, successful or not, has given it the path.
    void take_if_named(const std::shared_ptr<RecordLog>& log);

    /// Drops the log's dead space, or the whole file if nothing in it is live.
    void compact();

    /// Deletes the file. That is durable once its folder is settled.
    void remove();

    /// Whether dropping this would forget nothing that matters.
    [[nodiscard]] bool is_idle();
    void forget();

    /// Reads no more than the manifest of a log that is not open.
    struct Summary {
        Usage usage{};
        Tally tally{};
        bool exists = false;
        bool is_format1 = false;
    };
    [[nodiscard]] Summary summary();

    /// As the file's manifest has it, which may lag by one change. For any thread.
    [[nodiscard]] Summary stored_summary() const;

    [[nodiscard]] const std::string& path() const noexcept { return path_; }

private:
    void set(std::shared_ptr<RecordLog> log, bool known);
    void follow_writer();

    Context* context_;
    std::string path_;
    bool durable_;

    std::mutex mutex_;  // Held while the log is opened, and for no other I/O.
    bool known_ = false;
    std::shared_ptr<RecordLog> log_;
    platform::FileStatus seen_;  // By a read-only cache.
};

}  // namespace datacache::disk
