#include "tools/src/command/trace.hpp"

#include <unistd.h>
#include <zlib.h>

#include <cerrno>
#include <memory>
#include <string_view>
#include <system_error>
#include <unordered_map>

#include <datacache/cache_id.hpp>
#include <datacache/error.hpp>
#include <datacache/units.hpp>

namespace datacache::tools {
namespace {

/// A plain or gzipped file.
class TraceFile {
public:
    explicit TraceFile(const std::string& path)
        : file_{path == "-" ? gzdopen(::dup(STDIN_FILENO), "rb") : gzopen(path.c_str(), "rb"), gzclose} {
        if (!file_) {
            throw Error{ErrorCode::io_error, std::generic_category().message(errno)};
        }
    }

    /// Empty at the end. All but the last are of one size, which is a multiple of four.
    std::string_view next_chunk() {
        const int count = gzread(file_.get(), chunk_.data(), static_cast<unsigned>(chunk_.size()));
        const int cause = errno;
        int status = Z_OK;
        gzerror(file_.get(), &status);
        if (status == Z_ERRNO) {
            throw Error{ErrorCode::io_error, std::generic_category().message(cause)};
        }
        if (status != Z_OK) {
            throw Error{ErrorCode::damaged, status == Z_BUF_ERROR ? "the gzipped data is truncated"
                                                                  : "the gzipped data is damaged"};
        }
        return {chunk_.data(), static_cast<std::size_t>(count)};
    }

private:
    std::unique_ptr<gzFile_s, int (*)(gzFile)> file_;
    std::vector<char> chunk_ = std::vector<char>(std::size_t{64} << 10);
};

struct CodeUnits {
    std::size_t width = 1;
    bool big_endian = false;

    [[nodiscard]] std::uint32_t first_of(std::string_view bytes) const {
        std::uint32_t unit = 0;
        for (std::size_t i = 0; i < width; ++i) {
            unit = unit << 8U | static_cast<std::uint8_t>(bytes[big_endian ? i : width - 1 - i]);
        }
        return unit;
    }
};

/// Wide text begins with a byte-order mark, or with a Latin character whose other bytes are zero.
CodeUnits detect_code_units(std::string_view start) {
    for (const CodeUnits units : {CodeUnits{4, false}, {4, true}, {2, false}, {2, true}}) {
        const std::uint32_t first = start.size() >= units.width ? units.first_of(start) : 0;
        if (first == 0xFEFF || (first > 0 && first < 0x100)) {
            return units;
        }
    }
    return {};
}

/// Takes code units, and numbers the keys that they spell.
class TraceBuilder {
public:
    TraceBuilder(std::size_t unit_width, const TraceLimits& limits)
        : is_wide_{unit_width > 1}, limits_{limits} {}

    void add(std::uint32_t unit) {
        if (unit == '\n' && previous_ == '\r') {
            // The line has ended already.
        } else if (line_ > limits_.lines) {
            throw Error{ErrorCode::too_large, "it has more than " + std::to_string(limits_.lines) +
                                                  " lines, the limit for a trace"};
        } else if (unit == '\n' || unit == '\r') {
            ++line_;
            end_line();
        } else if (unit == 0) {
            refuse("has a NUL character: a trace is text, with a key on each line");
        } else if (key_.size() > CacheId::max_part_bytes) {
            refuse("is longer than 16 KiB: a trace has a key on each line");
        } else if (!is_wide_ || unit < 0x80) {
            key_ += static_cast<char>(unit);
        } else if (unit != 0xFEFF) {
            // Keys are only compared, so any spelling that tells them apart will do.
            key_.append(1, '\x80').append(std::to_string(unit)).append(1, ';');
        }
        previous_ = unit;
    }

    Trace finish() {
        end_line();
        trace_.keys = static_cast<std::uint32_t>(numbers_.size());
        return std::move(trace_);
    }

private:
    [[noreturn]] void refuse(const std::string& why) const {
        throw Error{ErrorCode::damaged, "line " + std::to_string(line_) + " " + why};
    }

    void end_line() {
        // Joined files have a mark at the start of each part, and DOS ends a file with Ctrl-Z.
        constexpr std::string_view mark = "\xEF\xBB\xBF";
        constexpr std::string_view blanks = " \t\f\v\x1A";
        while (key_.starts_with(mark)) {
            key_.erase(0, mark.size());
        }
        key_.erase(key_.find_last_not_of(blanks) + 1);
        key_.erase(0, key_.find_first_not_of(blanks));

        if (!key_.empty()) {
            const auto next = static_cast<std::uint32_t>(numbers_.size());
            const auto [entry, is_new] = numbers_.try_emplace(key_, next);
            key_bytes_ += is_new ? key_.size() + table_bytes_per_key : 0;
            if (key_bytes_ > limits_.key_bytes) {
                throw Error{
                    ErrorCode::too_large,
                    "its keys take more than " + format_size(limits_.key_bytes) + ", the limit for a trace"};
            }
            trace_.requests.push_back(entry->second);
            key_.clear();
        }
    }

    static constexpr std::size_t table_bytes_per_key = 80;

    bool is_wide_;
    TraceLimits limits_;
    std::uint64_t key_bytes_ = 0;
    std::uint64_t line_ = 1;
    std::uint32_t previous_ = 0;
    std::string key_;
    std::unordered_map<std::string, std::uint32_t> numbers_;
    Trace trace_;
};

Trace read_keys(TraceFile& file, const TraceLimits& limits) {
    std::string_view chunk = file.next_chunk();
    const CodeUnits units = detect_code_units(chunk);
    TraceBuilder builder{units.width, limits};
    for (; !chunk.empty(); chunk = file.next_chunk()) {
        if (chunk.size() % units.width != 0) {
            throw Error{ErrorCode::damaged, "it ends inside a character"};
        }
        for (; !chunk.empty(); chunk.remove_prefix(units.width)) {
            builder.add(units.first_of(chunk));
        }
    }
    return builder.finish();
}

}  // namespace

Trace read_trace(const std::string& path, const TraceLimits& limits) {
    try {
        TraceFile file{path};
        return read_keys(file, limits);
    } catch (const Error& error) {
        throw Error{error.code(), path + ": " + error.what()};
    }
}

}  // namespace datacache::tools
