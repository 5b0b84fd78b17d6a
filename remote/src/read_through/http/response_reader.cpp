#include "remote/src/read_through/http/response_reader.hpp"

#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_header_bytes = 256 << 10;

/// Reading a short body that nobody wants is cheaper than a new connection.
constexpr std::uint64_t max_unwanted_bytes = 64 << 10;
constexpr std::size_t max_excerpt_bytes = 512;

}  // namespace

ResponseReader::ResponseReader(HttpResponse blank, const BodyReceiver& receiver)
    : receiver_{receiver}, response_{std::move(blank)} {}

void ResponseReader::add_header_line(std::string_view line) {
    header_bytes_ += line.size();
    if (header_bytes_ > max_header_bytes) {
        throw Error{ErrorCode::too_large, response_.origin + ": the reply has more than 256 KiB of headers"};
    }
    if (has_headers_ && response_.status == 407 && line.starts_with("HTTP/")) {
        has_headers_ = false;  // libcurl has answered the proxy's challenge.
    }
    if (has_headers_) {
        return;  // A trailer.
    }

    line = trimmed(line);
    if (line.starts_with("HTTP/")) {
        response_.status = to_number<int>(cut(line, ' ').second.substr(0, 3)).value_or(0);
        response_.headers.clear();
    } else if (!line.empty()) {
        const auto [name, value] = cut(line, ':');
        std::string& joined = response_.headers[lower_case(name)];
        if (joined != trimmed(value)) {
            joined.append(joined.empty() ? "" : ", ").append(trimmed(value));
        }
    } else if (response_.status >= 200) {
        has_headers_ = true;
        begin_body();
    }
}

bool ResponseReader::add_body(std::span<const std::byte> bytes) {
    body_bytes_ += bytes.size();
    if (!has_headers_ || !wants_body()) {
        excerpt_ += text_of(bytes).substr(0, max_excerpt_bytes - excerpt_.size());
        return body_bytes_ <= max_unwanted_bytes;
    }

    if (!gunzip_) {
        receiver_.write(bytes);
    } else if (!gunzip_->write(bytes, receiver_.write)) {
        throw Error{ErrorCode::damaged, response_.origin + ": the compressed reply is damaged"};
    }
    return true;
}

HttpResponse ResponseReader::finish() {
    const bool is_empty = response_.status == 204 || response_.header("content-length") == "0";
    if (!has_headers_ || (gunzip_ && !gunzip_->has_ended() && !is_empty)) {
        throw Error{ErrorCode::offline, response_.origin + ": the reply broke off"};
    }
    return std::move(response_);
}

void ResponseReader::begin_body() {
    if (!wants_body()) {
        return;
    }

    const ContentCoding compression = response_.compression();
    if (compression != ContentCoding::none &&
        !(receiver_.keeps_compressed && receiver_.keeps_compressed(compression))) {
        if (compression == ContentCoding::other) {
            throw Error{ErrorCode::unsupported,
                        response_.origin + ": the reply is encoded as " +
                            percent_encode(response_.header("content-encoding").substr(0, 40)) +
                            ", which was not asked for"};
        }
        gunzip_.emplace();
    }
    if (receiver_.begin) {
        receiver_.begin(response_);
    }
}

}  // namespace datacache::remote
