#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "memcache/src/disk/layouts/layouts.hpp"
#include "memcache/src/disk/upkeep/age_histogram.hpp"

namespace datacache::disk {

/// Erases the oldest items of one group, in steps that do not grow with it: a segment, or a few hundred
/// files. It needs Context::change_mutex.
class GroupTrim {
public:
    GroupTrim(Context& context, Layouts& layouts, Folder folder) noexcept
        : context_{&context}, layouts_{&layouts}, folder_{std::move(folder)} {}

    [[nodiscard]] const Folder& folder() const noexcept { return folder_; }

    /// One step towards freeing so many bytes. Returns false if nothing can go but the whole group.
    bool step(std::uint64_t bytes);

private:
    struct Oldest {
        std::uint64_t number = 0;
        LogSlot::Summary summary{};

        /// It holds too much of the group to go whole: it is the only one, or is far longer than the limit.
        bool is_cut = false;
    };

    /// Records up to this age go, until a pass over the group's files has ended.
    struct Pass {
        std::int64_t cutoff = 0;
        std::unique_ptr<platform::DirectoryReader> files{};
        bool has_cut_segment = false;
        bool has_freed = false;
    };

    [[nodiscard]] std::optional<Oldest> oldest_segment(GroupLog& group) const;
    [[nodiscard]] std::int64_t age_of(GroupLog& group, std::uint64_t number) const;
    void begin_pass(GroupLog& group, const std::optional<Oldest>& oldest, std::uint64_t bytes);
    void sample_files(AgeHistogram& ages) const;
    void erase_files();

    /// Erases the segment's oldest records, and more until the disk has room to copy the rest.
    void cut_segment(GroupLog& group, const Oldest& oldest);
    void erase_records(GroupLog& group, std::uint64_t number, std::int64_t cutoff);

    /// Returns when the newest of them was written.
    std::int64_t add_records(GroupLog& group, std::uint64_t number, AgeHistogram& ages) const;
    void erase_segment(GroupLog& group, std::uint64_t number);

    Context* context_;
    Layouts* layouts_;
    Folder folder_;
    std::optional<Pass> pass_;
    std::uint64_t steps_ = 0;
};

}  // namespace datacache::disk
