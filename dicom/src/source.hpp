#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <filesystem>
#include <span>
#include <stop_token>
#include <string>
#include <vector>

#include <datacache/error.hpp>

namespace datacache::dicom {

[[noreturn]] void throw_damaged(const std::string& cause);
[[noreturn]] void throw_truncated();

/// Throws Error (closed).
void throw_if_stopped(const std::stop_token& stop);

/// Bytes that can be read in any order. For one thread at a time.
class Source {
public:
    Source() = default;
    Source(const Source&) = delete;
    Source& operator=(const Source&) = delete;
    virtual ~Source() = default;

    [[nodiscard]] virtual std::uint64_t size() = 0;

    /// Fills `out`, or throws Error: damaged if the source ends first.
    virtual void read(std::uint64_t offset, std::span<std::byte> out) = 0;

    /// Fills `out`, or less of it where the source ends, and returns how much.
    [[nodiscard]] virtual std::size_t read_some(std::uint64_t offset, std::span<std::byte> out);

    /// Unlike `size`, this need not go to the end of a deflated source.
    [[nodiscard]] bool has_byte(std::uint64_t offset) {
        std::byte byte{};
        return read_some(offset, {&byte, 1}) == 1;
    }

    template <class T>
    [[nodiscard]] T read_value(std::uint64_t offset) {
        T value{};
        read(offset, std::as_writable_bytes(std::span{&value, 1}));
        return value;
    }

    /// At most `length` bytes: fewer where the source ends.
    [[nodiscard]] std::string peek(std::uint64_t offset, std::size_t length);
};

class BufferSource final : public Source {
public:
    explicit BufferSource(std::span<const std::byte> bytes) noexcept : bytes_{bytes} {}

    [[nodiscard]] std::uint64_t size() override { return bytes_.size(); }
    void read(std::uint64_t offset, std::span<std::byte> out) override;

private:
    std::span<const std::byte> bytes_;
};

/// Serves many small reads, in rising order, with a few large ones.
class BufferedSource final : public Source {
public:
    explicit BufferedSource(Source& source) noexcept : source_{source} {}

    [[nodiscard]] std::uint64_t size() override { return source_.size(); }
    void read(std::uint64_t offset, std::span<std::byte> out) override;
    [[nodiscard]] std::size_t read_some(std::uint64_t offset, std::span<std::byte> out) override;

private:
    Source& source_;
    std::vector<std::byte> window_;
    std::uint64_t window_offset_ = 0;
};

/// What changes when a file does. A program can restore the time of modification, but not that of change.
struct FileStamp {
    std::uint64_t device = 0;
    std::uint64_t inode = 0;
    std::uint64_t size = 0;
    std::int64_t modified_ns = 0;
    std::int64_t changed_ns = 0;

    /// Throws Error unless `path` leads to a regular file.
    [[nodiscard]] static FileStamp of(const std::filesystem::path& path);

    /// Whether any later change must show. File times are coarse, so a second change within one tick of the
    /// first leaves the same stamp.
    [[nodiscard]] bool is_settled() const noexcept;

    friend bool operator==(const FileStamp&, const FileStamp&) = default;
};

class FileSource final : public Source {
public:
    /// Throws Error unless `path` leads to a regular file. Never waits for a pipe's other end.
    /// Once a stop is requested, reading throws Error (closed).
    explicit FileSource(const std::filesystem::path& path, std::stop_token stop = {});
    ~FileSource() override;

    [[nodiscard]] std::uint64_t size() override { return opened_.size; }
    void read(std::uint64_t offset, std::span<std::byte> out) override;

    [[nodiscard]] const FileStamp& stamp_when_opened() const noexcept { return opened_; }
    [[nodiscard]] bool has_changed() const;

private:
    std::stop_token stop_;
    int descriptor_;
    FileStamp opened_;
};

/// The XXH3-128 of all the bytes, as 32 hexadecimal digits.
[[nodiscard]] std::string content_hash(Source& source);

}  // namespace datacache::dicom
