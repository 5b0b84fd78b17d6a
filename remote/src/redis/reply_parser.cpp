#include "remote/src/redis/reply_parser.hpp"

#include <hiredis.h>

#include <algorithm>

#include <datacache/error.hpp>

namespace datacache::redis {
namespace {

constexpr std::size_t max_reply_bytes = 64 << 20;
constexpr std::uint64_t max_reply_elements = 1 << 20;
constexpr int max_reply_depth = 7;
constexpr std::size_t max_refusal_bytes = 400;

int depth_of(const redisReadTask* task) noexcept {
    int depth = 0;
    for (; task != nullptr; task = task->parent) {
        ++depth;
    }
    return depth;
}

Reply to_reply(const redisReply& parsed) {
    switch (parsed.type) {
        case REDIS_REPLY_INTEGER:
            return {.kind = Reply::Kind::number, .number = parsed.integer};
        case REDIS_REPLY_STRING:
        case REDIS_REPLY_STATUS:
            return {.kind = Reply::Kind::text, .text = std::string{parsed.str, parsed.len}};
        case REDIS_REPLY_ERROR: {
            std::string text{parsed.str, std::min(parsed.len, max_refusal_bytes)};
            std::ranges::replace_if(text, [](char c) { return c < ' ' || c > '~'; }, '?');
            return {.kind = Reply::Kind::error, .text = std::move(text)};
        }
        case REDIS_REPLY_ARRAY: {
            Reply list{.kind = Reply::Kind::list};
            for (std::size_t index = 0; index < parsed.elements; ++index) {
                list.elements.push_back(to_reply(*parsed.element[index]));
            }
            return list;
        }
        default:
            return {};
    }
}

}  // namespace

const Reply& Reply::operator[](std::size_t index) const noexcept {
    static const Reply nil;
    return index < elements.size() ? elements[index] : nil;
}

const Reply& Reply::field(std::string_view name) const noexcept {
    std::size_t index = 0;
    while (index < elements.size() && elements[index].text != name) {
        index += 2;
    }
    return (*this)[index + 1];
}

ReplyParser::ReplyParser() : reader_{redisReaderCreate(), redisReaderFree} {
    if (!reader_) {
        throw std::bad_alloc{};
    }
    usual_functions_ = reader_->fn;
    functions_ = std::make_unique<redisReplyObjectFunctions>(*usual_functions_);

    // hiredis allocates a list at whatever length the server states, and frees nested ones recursively.
    functions_->createArray = [](const redisReadTask* task, auto length) -> void* {
        ReplyParser& self = *static_cast<ReplyParser*>(task->privdata);
        self.elements_ += static_cast<std::uint64_t>(length);
        return self.elements_ > max_reply_elements || depth_of(task) > max_reply_depth
                   ? nullptr
                   : self.usual_functions_->createArray(task, length);
    };
    reader_->fn = functions_.get();
    reader_->privdata = this;
}

ReplyParser::~ReplyParser() = default;

std::optional<Reply> ReplyParser::take_line(std::string_view& bytes) {
    const std::string_view line = bytes.substr(0, std::min(bytes.find('\n'), bytes.size() - 1) + 1);
    bytes.remove_prefix(line.size());
    bytes_ += line.size();

    // Each try searches an unfinished line from its start, so one is made only where a line can end.
    const bool can_end = line.ends_with("\r\n") || line == "\n";
    void* parsed = nullptr;
    const bool is_sound =
        bytes_ <= max_reply_bytes && redisReaderFeed(reader_.get(), line.data(), line.size()) == REDIS_OK &&
        ((!can_end && bytes_ > line.size()) || redisReaderGetReply(reader_.get(), &parsed) == REDIS_OK);
    if (!is_sound) {
        throw Error{ErrorCode::damaged, bytes_ > max_reply_bytes || elements_ > max_reply_elements
                                            ? "its reply has more than 64 MiB, or a million elements"
                                            : "it does not speak Redis's protocol"};
    }

    const std::unique_ptr<void, void (*)(void*)> owner{parsed, freeReplyObject};
    if (!owner) {
        return std::nullopt;
    }
    bytes_ = 0;
    elements_ = 0;
    return to_reply(*static_cast<const redisReply*>(parsed));
}

}  // namespace datacache::redis
