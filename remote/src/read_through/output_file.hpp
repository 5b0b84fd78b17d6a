#pragma once

#include <cstddef>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <span>

namespace datacache::remote {

/// Writes a file whole or not at all: beside it, and then renamed. A device or a pipe is written directly.
/// Nothing is touched before the first write.
class OutputFile {
public:
    explicit OutputFile(std::filesystem::path path) : path_{std::move(path)} {}
    ~OutputFile();

    OutputFile(const OutputFile&) = delete;
    OutputFile& operator=(const OutputFile&) = delete;

    void write(std::span<const std::byte> bytes);
    void commit();

private:
    struct Close {
        void operator()(std::FILE* file) const noexcept { std::fclose(file); }
    };

    void open();
    void require(bool succeeded) const;

    std::filesystem::path path_;
    std::filesystem::path partial_;  // Empty unless it exists.
    std::unique_ptr<std::FILE, Close> file_;
};

}  // namespace datacache::remote
