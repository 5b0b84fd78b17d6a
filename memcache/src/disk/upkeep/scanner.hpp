#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "memcache/src/disk/upkeep/inspection.hpp"

namespace datacache::disk {

/// Inspects everything once after opening, and afterwards whatever falls due.
/// `is_complete` is for any thread; the rest need Context::change_mutex.
class Scanner {
public:
    Scanner(Context& context, Layouts& layouts, Condemned& condemned);

    /// Whether the totals cover all that is on disk.
    [[nodiscard]] bool is_complete() const noexcept { return is_complete_; }

    /// A short step. Returns false if there was nothing to do. After it throws, it goes on with the next
    /// folder.
    bool step();
    [[nodiscard]] Due next_due() const;

    /// A step that takes on nothing new, since an inspection can be due again as soon as it ends.
    void step_while_busy();

    /// Ends the scan that is under way.
    void finish();

    /// Whether a scan or an inspection is under way, or an inspection is queued.
    [[nodiscard]] bool is_busy() const noexcept {
        return inspection_ || !waiting_.empty() || stage_ != Stage::done;
    }

    /// Has the next steps inspect everything that can expire, even if it is not due yet. It must not be busy.
    void queue_expiring();

    /// Scans for the groups whose summaries were dropped.
    void rescan();

    /// The directory has been replaced.
    void restart();

    /// The most that it may remember of when records expire.
    void set_capacity(std::size_t bytes) { schedule_.set_capacity(bytes); }

    /// Closes what it has open.
    void stop() noexcept;

private:
    enum class Stage : std::uint8_t { dead_sessions, permanent, eternal, temporary, blocks, ending, done };

    /// Starts an inspection, or does some other work. False if there is none.
    bool find_work(std::size_t& budget);
    void advance_scan(std::size_t& budget);
    void clear_dead_sessions(std::size_t& budget);
    void scan_folders(Persistence persistence, Stage next);

    /// At the end of the folder, moves on to the next stage.
    [[nodiscard]] std::optional<platform::DirectoryEntry> next_entry(const std::string& path, Stage next);
    bool start_due();
    void inspect(DueFolder folder);
    void inspect_blocked_file(Scope scope);
    void continue_inspection(std::size_t& budget);

    Context* context_;
    Layouts* layouts_;
    Condemned* condemned_;
    ExpirySchedule schedule_;

    std::atomic<bool> is_complete_{false};
    Stage stage_ = Stage::dead_sessions;
    std::unique_ptr<platform::DirectoryReader> reader_;
    std::string dead_folder_;
    std::unique_ptr<Inspection> inspection_;
    std::vector<DueFolder> waiting_;
    Due resting_until_{0};  // Keeps the share of time that inspections take small.
};

}  // namespace datacache::disk
