#include "memcache/src/disk/state/reserve.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "memcache/src/disk/format/bytes.hpp"
#include "memcache/src/disk/format/record.hpp"
#include "memcache/src/disk/state/batch.hpp"

namespace datacache::disk {
namespace {

std::uint64_t segment_limit_for(std::uint64_t room_bytes) noexcept {
    constexpr std::uint64_t segments_in_room = 16;
    return std::clamp(room_bytes / segments_in_room / page_bytes * page_bytes, Reserve::min_segment_limit,
                      Reserve::max_segment_limit);
}

}  // namespace

Reserve::Reserve(FileSystem& files, const Options& options) noexcept
    : files_{&files},
      quota_{options.disk_quota},
      min_free_{options.min_free_disk},
      quota_limit_{segment_limit_for(quota_)},
      segment_limit_{quota_limit_} {}

void Reserve::refill(std::uint64_t stored_bytes) noexcept {
    std::optional<Error> harmless;
    attempt(harmless, [&] {
        const std::uint64_t available = std::min(files_->space().available_bytes, max_stored_bytes);
        const std::uint64_t room = excess(stored_bytes + available + held_bytes_, min_free_);

        // Until the scan has ended, the reserve that an earlier session left says more than `stored_bytes`.
        if (!std::exchange(has_looked_, true)) {
            wanted_bytes_ = std::min(files_->status(reserve_path).value_or(platform::FileStatus{}).size_bytes,
                                     quota_limit_);
        }
        segment_limit_ = std::min(quota_limit_, std::max(segment_limit_for(room), wanted_bytes_));
        grow();
    });
}

void Reserve::cover(std::uint64_t log_bytes) noexcept {
    const std::uint64_t bytes = std::bit_ceil(std::clamp(log_bytes, min_segment_limit, segment_limit_));
    wanted_bytes_ = std::max(wanted_bytes_, std::min(bytes, segment_limit_));

    std::optional<Error> harmless;
    attempt(harmless, [&] { grow(); });
}

bool Reserve::release() {
    const std::optional<platform::FileStatus> status = files_->status(reserve_path);
    held_bytes_ = 0;
    if (!status || status->kind != FileKind::regular) {
        return false;
    }

    wanted_bytes_ = std::max(wanted_bytes_, std::min(status->size_bytes, quota_limit_));
    return files_->remove_file(reserve_path);
}

void Reserve::run_with_room(const std::function<void()>& step) {
    std::optional<Error> error;
    attempt(error, step);
    if (error && error->code() == ErrorCode::disk_full && release()) {
        step();
    } else {
        rethrow(error);
    }
}

void Reserve::release_if_over_quota(std::uint64_t counted_bytes) {
    if (counted_bytes > quota_) {
        release();
    }
}

void Reserve::grow() {
    if (held_bytes_ >= wanted_bytes_) {
        return;
    }

    std::unique_ptr<File> file = files_->open(reserve_path, OpenMode::update);
    file = file ? std::move(file) : files_->open(reserve_path, OpenMode::create);
    if (!file) {
        return;
    }

    // An earlier session may have left a longer one, for a larger quota.
    const std::uint64_t size = file->status().size_bytes;
    const std::uint64_t room = excess(std::min(files_->space().available_bytes, max_stored_bytes), min_free_);
    const std::uint64_t bytes =
        std::clamp(size + room / page_bytes * page_bytes, size, std::max(size, wanted_bytes_));
    if (size > quota_limit_) {
        file->resize(quota_limit_);
    } else if (bytes > size) {
        file->preallocate(bytes);
    }
    held_bytes_ = std::min(bytes, quota_limit_);
}

}  // namespace datacache::disk
