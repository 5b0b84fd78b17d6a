#include "memcache/src/disk/upkeep/inspection.hpp"

#include <algorithm>

namespace datacache::disk {

Due expire_by_index(Context& context, Condemned& condemned, RecordLog& log, std::size_t& budget) {
    if (log.tally().expiries_from == last_key) {
        return never;
    }

    Due due = never;
    std::uint64_t first_live = last_key;
    log.for_each_keyed(log.tally().expiries_from, last_key - 1, [&](const RecordHeader& header) {
        const std::optional<std::chrono::milliseconds> time_left = context.time.time_left(header);
        if (!time_left) {
            return true;
        }

        if (*time_left != std::chrono::milliseconds::zero() || budget == 0) {
            due = context.time.due_after(*time_left);
        } else if (condemned.add_if_current(header, Condemned::Cause::expiry)) {
            --budget;
        } else {
            return true;  // It is hidden, and goes with the record that hides it.
        }
        first_live = std::min(first_live, expiry_key_of(header));
        return due == never;
    });

    // Those that were condemned are passed the next time, once they are known to have been erased.
    log.pass_expiries(first_live);
    condemned.erase_all();
    return due;
}

Due expire_record(Context& context, Condemned& condemned, const RecordHeader& header) {
    const std::optional<std::chrono::milliseconds> time_left = context.time.time_left(header);
    if (time_left == std::chrono::milliseconds::zero()) {
        condemned.add_if_current(header, Condemned::Cause::expiry);
        return never;
    }
    return time_left ? context.time.due_after(*time_left) : never;
}

bool remove_if_abandoned(Context& context, const std::string& folder_path,
                         const platform::DirectoryEntry& entry) {
    const std::optional<std::uint32_t> session = parse_partial_file_name(entry.name);
    return session && entry.kind == FileKind::regular && !context.read_only &&
           !context.directory.is_live_session(*session) &&
           context.files->remove_file(folder_path + '/' + entry.name);
}

}  // namespace datacache::disk
