#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <vector>

#include "memcache/src/disk/format/bytes.hpp"
#include "platform/src/file_system.hpp"

namespace datacache::testing {

/// A file in memory, on a disk that is full at 1 MiB.
class MemoryFile final : public platform::File {
public:
    std::size_t read_at(std::uint64_t offset, std::span<std::byte> out) override {
        const disk::ConstBytes rest = disk::ConstBytes{bytes}.subspan(at_most(offset, bytes.size()));
        const std::size_t length = std::min(rest.size(), out.size());
        std::copy_n(rest.data(), length, out.data());
        return length;
    }

    void write_at(std::uint64_t offset, std::span<const std::byte> written) override {
        preallocate(offset + written.size());
        std::copy_n(written.data(), written.size(), bytes.data() + at_most(offset, bytes.size()));
    }

    void resize(std::uint64_t length) override {
        if (length > capacity) {
            throw Error{ErrorCode::disk_full, "the file in memory is full"};
        }
        bytes.resize(at_most(length, capacity));
    }

    void preallocate(std::uint64_t length) override { resize(std::max<std::uint64_t>(length, bytes.size())); }
    void read_ahead(std::uint64_t /*offset*/, std::uint64_t /*bytes*/) noexcept override {}
    void sync() override {}
    bool set_direct(bool /*direct*/) override { return false; }
    bool try_lock() override { return true; }
    platform::FileStatus status() override { return {platform::FileKind::regular, bytes.size()}; }
    [[nodiscard]] const std::string& path() const noexcept override { return path_; }

    std::vector<std::byte> bytes;

private:
    static constexpr std::size_t capacity = 1 << 20;

    std::string path_ = "memory";
};

}  // namespace datacache::testing
