#pragma once

#include <atomic>
#include <cstdint>
#include <limits>
#include <memory>

#include "tests/memcache/disk/test_disk.hpp"

namespace datacache::testing {

/// Real files that behave as if on another kind of volume, and a count of what is done to them.
/// It sees the calls of a File, and not the requests of an I/O queue, which only large payloads use.
class TestVolume final : public platform::ForwardingFileSystem {
public:
    /// Puts itself in front of the disk's file system, before the store is opened.
    [[nodiscard]] static std::shared_ptr<TestVolume> under(TestDisk& disk);

    explicit TestVolume(TestDisk& disk) : ForwardingFileSystem{disk.files}, disk_{&disk} {}

    std::unique_ptr<platform::File> open(const std::string& path, platform::OpenMode mode) override;
    std::optional<platform::FileStatus> status(const std::string& path) override;
    platform::DiskSpace space() override;

    /// A file cannot grow if the directory would then take more than this.
    std::optional<std::uint64_t> capacity_bytes;

    /// Opening one more file than this fails, as in a process that has no descriptor left.
    std::size_t max_open_files = std::numeric_limits<std::size_t>::max();

    /// Every file reports one sector, as on ZFS until its transaction group commits.
    bool reports_blocks_late = false;

    std::atomic<std::uint64_t> reads{0};
    std::atomic<std::uint64_t> read_bytes{0};
    std::atomic<std::uint64_t> written_bytes{0};

private:
    class VolumeFile;

    [[nodiscard]] platform::FileStatus as_reported(platform::FileStatus status) const noexcept;

    TestDisk* disk_;
    std::atomic<std::size_t> open_files_{0};
};

}  // namespace datacache::testing
