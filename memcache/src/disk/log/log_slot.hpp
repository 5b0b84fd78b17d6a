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

    /// Null if there is no log. A thread that may not change the log repairs nothing.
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
    [[nodiscard]] bool is_settled();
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
    [[nodiscard]] bool is_shared() const noexcept { return context_->sharing != nullptr && durable_; }

    Context* context_;
    std::string path_;
    bool durable_;

    std::mutex mutex_;  // Held while the log is opened, and for no other I/O.
    bool known_ = false;
    std::shared_ptr<RecordLog> log_;
    bool is_followed_ = false;   // It was opened beside a writer, and only to be read.
    platform::FileStatus seen_;  // When it was last followed.
    std::uint64_t seen_progress_ = 0;
    std::optional<std::uint64_t> version_;  // Of the write lock, under which a shared log is up to date.
};

}  // namespace datacache::disk
