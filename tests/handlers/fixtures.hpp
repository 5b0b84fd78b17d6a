#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <utility>

#include <datacache/datacache.hpp>

#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// A cache of 8 MiB in the directory, with the handler unless that is null.
[[nodiscard]] inline Options handler_options(const TempDirectory& directory,
                                             std::shared_ptr<const ObjectHandler> handler) {
    Options options{.memory_limit = 8 << 20, .directory = directory.path(), .watch_pressure = false};
    if (handler) {
        options.handlers.push_back(std::move(handler));
    }
    return options;
}

/// A record in a string.
class Record final : public Output, public Input {
public:
    void write(std::span<const std::byte> bytes) override {
        contents.append(reinterpret_cast<const char*>(bytes.data()), bytes.size());
    }

    void read(std::span<std::byte> out) override {
        if (out.size() > remaining_bytes()) {
            throw Error{ErrorCode::damaged, "the record is too short"};
        }
        position_ += contents.copy(reinterpret_cast<char*>(out.data()), out.size(), position_);
    }

    [[nodiscard]] std::uint64_t remaining_bytes() const noexcept override {
        return contents.size() - position_;
    }

    std::string contents;

private:
    std::size_t position_ = 0;
};

/// Text of this length in which a misplaced stretch would show.
[[nodiscard]] inline std::string numbered_text(std::size_t length) {
    std::string text;
    text.reserve(length + 128);
    for (std::size_t line = 0; text.size() < length; ++line) {
        text.append(std::to_string(line)).append(100, static_cast<char>('a' + line % 26));
    }
    text.resize(length);
    return text;
}

}  // namespace datacache::testing
