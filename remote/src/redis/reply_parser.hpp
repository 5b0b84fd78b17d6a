#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

struct redisReader;
struct redisReplyObjectFunctions;

namespace datacache::redis {

struct Reply {
    enum class Kind : std::uint8_t { nil, number, text, list, error };

    Kind kind = Kind::nil;
    std::int64_t number = 0;
    std::string text{};
    std::vector<Reply> elements{};

    /// Nil, if there is no such element.
    [[nodiscard]] const Reply& operator[](std::size_t index) const noexcept;

    /// The same, in a list of names and values.
    [[nodiscard]] const Reply& field(std::string_view name) const noexcept;
};

/// hiredis's parser, with limits on what one reply may cost.
class ReplyParser {
public:
    ReplyParser();
    ~ReplyParser();

    ReplyParser(const ReplyParser&) = delete;
    ReplyParser& operator=(const ReplyParser&) = delete;

    /// Takes the first line off `bytes`, or all of them if there is no line end, so that it never holds a
    /// byte of the next reply. Returns the reply that this completes. Throws Error (damaged), and is then of
    /// no more use.
    [[nodiscard]] std::optional<Reply> take_line(std::string_view& bytes);

private:
    std::unique_ptr<redisReplyObjectFunctions> functions_;
    std::unique_ptr<redisReader, void (*)(redisReader*)> reader_;
    const redisReplyObjectFunctions* usual_functions_ = nullptr;

    // Of the reply so far.
    std::size_t bytes_ = 0;
    std::uint64_t elements_ = 0;
};

}  // namespace datacache::redis
