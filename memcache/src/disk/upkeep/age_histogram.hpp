#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

namespace datacache::disk {

/// Finds, in bounded memory, the age before which records hold so many bytes.
class AgeHistogram {
public:
    void add(std::int64_t stamp, std::uint64_t bytes) {
        buckets_.emplace_back(stamp, bytes);
        total_ += bytes;
        if (buckets_.size() == max_buckets) {
            merge_neighbours();
        }
    }

    [[nodiscard]] std::int64_t cutoff(std::uint64_t bytes) {
        std::ranges::sort(buckets_);
        for (const auto& [stamp, weight] : buckets_) {
            if (weight >= bytes) {
                return stamp;
            }
            bytes -= weight;
        }
        return std::numeric_limits<std::int64_t>::max();
    }

private:
    static constexpr std::size_t max_buckets = 1024;

    void merge_neighbours() {
        std::ranges::sort(buckets_);
        std::size_t last = 0;
        for (std::size_t next = 1; next < buckets_.size(); ++next) {
            if (buckets_[last].second + buckets_[next].second <= total_ / (max_buckets / 4)) {
                buckets_[last] = {buckets_[next].first, buckets_[last].second + buckets_[next].second};
            } else {
                buckets_[++last] = buckets_[next];
            }
        }
        buckets_.resize(last + 1);
    }

    std::vector<std::pair<std::int64_t, std::uint64_t>> buckets_;  // The newest stamp, and the bytes.
    std::uint64_t total_ = 0;
};

}  // namespace datacache::disk
