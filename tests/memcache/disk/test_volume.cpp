#include "tests/memcache/disk/test_volume.hpp"

#include <cerrno>
#include <utility>

#include "platform/src/arithmetic.hpp"
#include "platform/src/files/file_error.hpp"

namespace datacache::testing {

class TestVolume::VolumeFile final : public platform::ForwardingFile {
public:
    VolumeFile(std::unique_ptr<File> inner, TestVolume& volume)
        : ForwardingFile{std::move(inner)}, volume_{&volume} {
        ++volume_->open_files_;
    }

    ~VolumeFile() override { --volume_->open_files_; }

    VolumeFile(const VolumeFile&) = delete;
    VolumeFile& operator=(const VolumeFile&) = delete;

    std::size_t read_at(std::uint64_t offset, std::span<std::byte> out) override {
        const std::size_t length = ForwardingFile::read_at(offset, out);
        ++volume_->reads;
        volume_->read_bytes += length;
        return length;
    }

    void write_at(std::uint64_t offset, std::span<const std::byte> bytes) override {
        require_room(offset + bytes.size());
        ForwardingFile::write_at(offset, bytes);
        volume_->written_bytes += bytes.size();
    }

    void preallocate(std::uint64_t bytes) override {
        require_room(bytes);
        ForwardingFile::preallocate(bytes);
    }

    platform::FileStatus status() override { return volume_->as_reported(ForwardingFile::status()); }

private:
    void require_room(std::uint64_t end) {
        const std::uint64_t growth = volume_->capacity_bytes ? excess(end, status().size_bytes) : 0;
        if (growth != 0 && growth > volume_->space().available_bytes) {
            throw platform::file_error(ENOSPC, "write", path());
        }
    }

    TestVolume* volume_;
};

std::shared_ptr<TestVolume> TestVolume::under(TestDisk& disk) {
    auto volume = std::make_shared<TestVolume>(disk);
    disk.options.file_system = volume;
    return volume;
}

std::unique_ptr<platform::File> TestVolume::open(const std::string& path, platform::OpenMode mode) {
    if (open_files_ >= max_open_files) {
        throw platform::file_error(EMFILE, "open", path);
    }
    std::unique_ptr<platform::File> file = ForwardingFileSystem::open(path, mode);
    return file ? std::make_unique<VolumeFile>(std::move(file), *this) : nullptr;
}

std::optional<platform::FileStatus> TestVolume::status(const std::string& path) {
    const std::optional<platform::FileStatus> status = ForwardingFileSystem::status(path);
    return status ? std::optional{as_reported(*status)} : std::nullopt;
}

platform::DiskSpace TestVolume::space() {
    platform::DiskSpace space = ForwardingFileSystem::space();
    if (capacity_bytes) {
        space.available_bytes = excess(*capacity_bytes, disk_->du());
    }
    return space;
}

platform::FileStatus TestVolume::as_reported(platform::FileStatus status) const noexcept {
    if (reports_blocks_late && status.kind == platform::FileKind::regular) {
        status.disk_bytes = 512;
    }
    return status;
}

}  // namespace datacache::testing
