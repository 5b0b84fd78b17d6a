#include "remote/src/redis/connection.hpp"

#include <fcntl.h>
#include <hiredis.h>
#include <sys/socket.h>
#include <sys/time.h>

#include <algorithm>
#include <charconv>
#include <system_error>
#include <utility>

namespace datacache::redis {
namespace {

constexpr std::size_t receive_buffer_bytes = 16 << 10;
constexpr std::size_t max_parsed_reply_bytes = 64 << 20;
constexpr std::size_t max_refusal_bytes = 400;
constexpr int max_reply_depth = 7;
constexpr std::string_view line_end = "\r\n";

timeval to_timeval(Milliseconds time) {
    return {static_cast<time_t>(time.count() / 1000), static_cast<suseconds_t>(time.count() % 1000 * 1000)};
}

void set_timeout(int socket, int option, Milliseconds timeout) {
    const timeval time = to_timeval(timeout);
    ::setsockopt(socket, SOL_SOCKET, option, &time, sizeof time);
}

platform::Descriptor connect_to(const Address& address, Milliseconds timeout) {
    std::unique_ptr<redisContext, void (*)(redisContext*)> context{
        address.port == 0 ? redisConnectUnixWithTimeout(address.host.c_str(), to_timeval(timeout))
                          : redisConnectWithTimeout(address.host.c_str(), address.port, to_timeval(timeout)),
        redisFree};
    if (!context || context->err != 0) {
        throw Error{ErrorCode::offline, "cannot connect to Redis at " + to_string(address) + ": " +
                                            (context ? context->errstr : "out of memory")};
    }

    platform::Descriptor socket{redisFreeKeepFd(context.release())};
    ::fcntl(socket.get(), F_SETFD, FD_CLOEXEC);
    set_timeout(socket.get(), SO_RCVTIMEO, timeout);
    set_timeout(socket.get(), SO_SNDTIMEO, timeout);
    return socket;
}

std::string socket_failure(int error) {
    return error == EAGAIN ? "timed out" : std::generic_category().message(error);
}

Reply to_reply(const redisReply& parsed, int depth) {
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
            for (std::size_t index = 0; index < parsed.elements && depth < max_reply_depth; ++index) {
                list.elements.push_back(to_reply(*parsed.element[index], depth + 1));
            }
            return list;
        }
        default:
            return {};
    }
}

ErrorCode refusal_code(std::string_view reply) {
    const auto starts_with_any = [reply](std::initializer_list<std::string_view> starts) {
        return std::ranges::any_of(starts,
                                   [reply](std::string_view start) { return reply.starts_with(start); });
    };
    if (starts_with_any({"NOAUTH", "WRONGPASS", "NOPERM", "DENIED"})) {
        return ErrorCode::permission_denied;
    }
    if (starts_with_any({"LOADING", "BUSY", "READONLY", "MASTERDOWN", "NOREPLICAS", "CLUSTERDOWN", "TRYAGAIN",
                         "MOVED", "ASK", "ERR max number of clients"})) {
        return ErrorCode::offline;
    }
    return ErrorCode::remote_error;
}

void append_length(std::string& out, char kind, std::uint64_t length) {
    out.append(1, kind).append(std::to_string(length)).append(line_end);
}

void append_arguments(std::string& out, const Command& arguments) {
    for (const std::string_view argument : arguments) {
        append_length(out, '$', argument.size());
        out.append(argument).append(line_end);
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

Refusal::Refusal(const Address& server, const std::string& reply)
    : Error{refusal_code(reply), "Redis at " + to_string(server) + " answered: " + reply},
      reply_bytes_{reply.size()} {}

std::string_view Refusal::kind() const noexcept {
    return reply().substr(0, reply().find(' '));
}

std::string_view Refusal::reply() const noexcept {
    const std::string_view message = what();
    return message.substr(message.size() - std::min(message.size(), reply_bytes_));
}

Connection::Connection(Address address, const Credentials& credentials, Milliseconds timeout)
    : address_{std::move(address)},
      socket_{connect_to(address_, timeout)},
      parser_{redisReaderCreate(), redisReaderFree},
      buffer_(receive_buffer_bytes) {
    if (!parser_) {
        throw std::bad_alloc{};
    }
    if (credentials.password || !credentials.user.empty()) {
        authenticate(credentials);
    }
}

Connection::~Connection() = default;

void Connection::authenticate(const Credentials& credentials) {
    const std::string user = credentials.user.empty() ? "default" : credentials.user;
    const std::string password = credentials.password.value_or("");
    queue({"AUTH", user, password});

    // Some errors repeat the command's arguments, so this one's text is never shown.
    const Reply reply = receive_unchecked();
    if (reply.kind != Reply::Kind::error) {
        return;
    }
    if (refusal_code(reply.text) == ErrorCode::offline) {
        fail("it takes no clients at present");
    }
    throw Error{ErrorCode::permission_denied,
                "Redis at " + to_string(address_) + " did not accept the user and password"};
}

void Connection::shut_down() noexcept {
    ::shutdown(socket_.get(), SHUT_RDWR);
}

Reply Connection::call(const Command& command) {
    queue(command);
    return receive();
}

void Connection::begin_command(std::size_t argument_count) {
    if (asking_) {
        append_length(unsent_, '*', 1);
        append_arguments(unsent_, {"ASKING"});
    }
    append_length(unsent_, '*', argument_count);
    ++replies_owed_;
}

void Connection::queue(const Command& command) {
    begin_command(command.size());
    append_arguments(unsent_, command);
}

void Connection::queue(const Command& before, std::span<const Bytes> parts, const Command& after) {
    std::uint64_t length = 0;
    for (const Bytes part : parts) {
        length += part.size();
    }
    std::string ending{line_end};
    append_arguments(ending, after);
    std::vector<Bytes> rest{parts.begin(), parts.end()};
    rest.push_back(std::as_bytes(std::span{ending}));

    begin_command(before.size() + 1 + after.size());
    append_arguments(unsent_, before);
    append_length(unsent_, '$', length);
    try {
        flush(rest);
    } catch (const Error&) {
        // A server whose limit is below the usual one says so before it hangs up.
        shut_down();
        try {
            next_message();
        } catch (const Error& farewell) {
            if (farewell.code() == ErrorCode::too_large) {
                throw;
            }
        }
        throw;
    }
}

void Connection::begin_reply() {
    if (!unsent_.empty()) {
        flush();
    }
    skip_rest_of_string();
    if (asking_) {
        next_message();
    }
    --replies_owed_;
}

Reply Connection::receive_unchecked() {
    begin_reply();
    return next_message();
}

Reply Connection::receive() {
    Reply reply = receive_unchecked();
    if (reply.kind == Reply::Kind::error) {
        throw Refusal{address_, reply.text};
    }
    return reply;
}

std::optional<std::uint64_t> Connection::receive_length() {
    begin_reply();
    if (buffered().front() != '$') {
        throw Refusal{address_, next_message().text};
    }

    std::string line;
    while (!line.ends_with(line_end) && line.size() < 24) {
        line += buffered().front();
        unread_.remove_prefix(1);
    }
    if (line == "$-1\r\n") {
        return std::nullopt;
    }
    std::uint64_t length = 0;
    const auto [end, error] = std::from_chars(line.data() + 1, line.data() + line.size(), length);
    if (error != std::errc{} || end != line_end || length >> 48 != 0) {
        fail("it sent a malformed length");
    }
    string_bytes_left_ = length + line_end.size();
    return length;
}

void Connection::read(std::span<std::byte> out) {
    string_bytes_left_ -= out.size();
    while (!out.empty()) {
        std::size_t count = 0;
        if (unread_.empty() && out.size() >= buffer_.size()) {
            count = receive_some({reinterpret_cast<char*>(out.data()), out.size()});
        } else {
            count = std::min(out.size(), buffered().size());
            unread_.copy(reinterpret_cast<char*>(out.data()), count);
            unread_.remove_prefix(count);
        }
        out = out.subspan(count);
    }
}

void Connection::skip_rest_of_string() {
    while (string_bytes_left_ > 0) {
        const auto count =
            static_cast<std::size_t>(std::min<std::uint64_t>(string_bytes_left_, buffered().size()));
        unread_.remove_prefix(count);
        string_bytes_left_ -= count;
    }
}

void Connection::settle() {
    while (replies_owed_ > 0) {
        receive_unchecked();
    }
    skip_rest_of_string();
    asking_ = false;
}

void Connection::become_subscriber() {
    set_timeout(socket_.get(), SO_RCVTIMEO, Milliseconds::zero());
}

void Connection::post(const Command& command) {
    std::string text;
    append_length(text, '*', command.size());
    append_arguments(text, command);
    const Bytes part = std::as_bytes(std::span{text});
    if (send({&part, 1}) != 0) {
        shut_down();  // The waiting thread then meets the failure.
    }
}

Reply Connection::next_message() {
    // The parser is fed a line at a time, so that it never holds a byte of the next reply.
    for (std::size_t total = 0; total < max_parsed_reply_bytes;) {
        const std::string_view bytes = buffered();
        const std::size_t count = std::min(bytes.find('\n'), bytes.size() - 1) + 1;
        const std::string_view line = bytes.substr(0, count);
        void* parsed = nullptr;
        if (redisReaderFeed(parser_.get(), line.data(), line.size()) != REDIS_OK ||
            redisReaderGetReply(parser_.get(), &parsed) != REDIS_OK) {
            fail("it does not speak Redis's protocol");
        }
        unread_.remove_prefix(count);
        total += count;

        if (const std::unique_ptr<void, void (*)(void*)> owner{parsed, freeReplyObject}; owner) {
            Reply reply = to_reply(*static_cast<const redisReply*>(parsed), 0);
            if (reply.kind == Reply::Kind::error && reply.text.ends_with("invalid bulk length")) {
                broken_ = true;
                throw Error{
                    ErrorCode::too_large,
                    "the value is larger than the proto-max-bulk-len of Redis at " + to_string(address_)};
            }
            return reply;
        }
    }
    fail("its reply is too long");
}

/// Returns 0, or the errno.
int Connection::send(std::span<const Bytes> parts) {
    std::vector<iovec> vectors(parts.size());
    std::span<iovec> left{vectors};
    std::ranges::transform(parts, left.begin(), [](Bytes part) {
        return iovec{const_cast<std::byte*>(part.data()), part.size()};
    });

    while (!left.empty()) {
        msghdr message{};
        message.msg_iov = left.data();
        message.msg_iovlen = left.size();
        const ssize_t result =
            platform::uninterrupted([&] { return ::sendmsg(socket_.get(), &message, MSG_NOSIGNAL); });
        if (result < 0) {
            return errno;
        }

        auto sent = static_cast<std::size_t>(result);
        for (; !left.empty() && sent >= left.front().iov_len; left = left.subspan(1)) {
            sent -= left.front().iov_len;
        }
        if (!left.empty()) {
            left.front() = {static_cast<char*>(left.front().iov_base) + sent, left.front().iov_len - sent};
        }
    }
    return 0;
}

void Connection::flush(std::span<const Bytes> parts) {
    std::vector<Bytes> all{std::as_bytes(std::span{unsent_})};
    all.insert(all.end(), parts.begin(), parts.end());
    if (const int error = send(all); error != 0) {
        fail(socket_failure(error));
    }
    unsent_.clear();
}

std::size_t Connection::receive_some(std::span<char> out) {
    const ssize_t count =
        platform::uninterrupted([&] { return ::recv(socket_.get(), out.data(), out.size(), 0); });
    if (count <= 0) {
        fail(count == 0 ? "it was closed" : socket_failure(errno));
    }
    return static_cast<std::size_t>(count);
}

/// At least one byte.
std::string_view Connection::buffered() {
    if (unread_.empty()) {
        unread_ = {buffer_.data(), receive_some(buffer_)};
    }
    return unread_;
}

void Connection::fail(const std::string& why) {
    broken_ = true;
    throw Error{ErrorCode::offline, "lost the connection to Redis at " + to_string(address_) + ": " + why};
}

}  // namespace datacache::redis
