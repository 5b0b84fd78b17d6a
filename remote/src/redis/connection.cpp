#include "remote/src/redis/connection.hpp"

#include <algorithm>
#include <charconv>
#include <utility>

namespace datacache::redis {
namespace {

constexpr std::size_t receive_buffer_bytes = 16 << 10;
constexpr std::string_view line_end = "\r\n";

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

Connection::Connection(Address address, const Credentials& credentials, const TlsContext* tls,
                       Milliseconds timeout)
    : socket_{std::move(address), timeout}, buffer_(receive_buffer_bytes) {
    if (tls != nullptr) {
        try {
            tls_.emplace(*tls, socket_);
        } catch (const Timeout& silence) {
            throw Timeout{std::string{silence.what()} + " in the TLS handshake (is that its tls-port?)"};
        }
    }
    if (credentials.password || !credentials.user.empty()) {
        authenticate(credentials);
    }
}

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
                "Redis at " + to_string(address()) + " did not accept the user and password"};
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
        throw Refusal{address(), reply.text};
    }
    return reply;
}

std::optional<std::uint64_t> Connection::receive_length() {
    begin_reply();
    if (buffered().front() != '$') {
        throw Refusal{address(), next_message().text};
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

void Connection::post(const Command& command) {
    std::string text;
    append_length(text, '*', command.size());
    append_arguments(text, command);
    const Bytes part = std::as_bytes(std::span{text});
    try {
        send({&part, 1});
    } catch (const Error&) {
        shut_down();  // The waiting thread then meets the failure.
    }
}

Reply Connection::next_message() {
    std::optional<Reply> reply;
    while (!reply) {
        buffered();
        try {
            reply = parser_.take_line(unread_);
        } catch (const Error& error) {
            fail(error.what());
        }
    }
    if (reply->kind == Reply::Kind::error && reply->text.ends_with("invalid bulk length")) {
        broken_ = true;
        throw Error{ErrorCode::too_large,
                    "the value is larger than the proto-max-bulk-len of Redis at " + to_string(address())};
    }
    return std::move(*reply);
}

void Connection::send(std::span<const Bytes> parts) {
    if (tls_) {
        tls_->send(parts);
    } else {
        socket_.send(parts);
    }
}

void Connection::flush(std::span<const Bytes> parts) {
    std::vector<Bytes> all{std::as_bytes(std::span{unsent_})};
    all.insert(all.end(), parts.begin(), parts.end());
    try {
        send(all);
    } catch (...) {
        broken_ = true;
        throw;
    }
    unsent_.clear();
}

std::size_t Connection::receive_some(std::span<char> out) {
    try {
        const std::size_t count = tls_ ? tls_->receive(out) : socket_.receive(out);
        has_received_ = true;
        return count;
    } catch (const Timeout&) {
        broken_ = true;
        throw;
    } catch (const Error& error) {
        broken_ = true;
        if (tls_ || has_received_ || address().port == 0) {
            throw;
        }
        throw Error{error.code(), std::string{error.what()} + " (if it expects TLS, use rediss://)"};
    }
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
    socket_.fail(why);
}

}  // namespace datacache::redis
