#include "remote/src/read_through/dicomweb/multipart.hpp"

#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_part_header_bytes = 64 << 10;

/// RFC 2046 allows a boundary of 70 characters, and some servers take more.
constexpr std::size_t max_delimiter_bytes = 256;

/// Takes the text up to the first semicolon outside quotes, and unquotes it.
std::string take_field(std::string_view& text) {
    std::string field;
    bool quoted = false;
    std::size_t i = 0;
    for (; i < text.size() && (quoted || text[i] != ';'); ++i) {
        if (text[i] == '"') {
            quoted = !quoted;
        } else {
            i += quoted && text[i] == '\\' && i + 1 < text.size() ? 1U : 0U;
            field += text[i];
        }
    }
    text.remove_prefix(std::min(i + 1, text.size()));
    return field;
}

bool is_delimiter(std::string_view line) {
    return line.starts_with("--") && line.size() > 2 && line.size() <= max_delimiter_bytes;
}

/// Whether the first line is a delimiter, and the last its closing form.
bool has_boundaries(std::string_view body) {
    body.remove_prefix(std::min(body.find_first_not_of("\r\n"), body.size()));
    body = body.substr(0, body.find_last_not_of("\r\n") + 1);
    const std::string_view line = body.substr(0, body.substr(0, max_delimiter_bytes + 2).find("\r\n"));
    return is_delimiter(line) && body.ends_with(std::string{"\r\n"}.append(line).append("--"));
}

}  // namespace

MediaType MediaType::parse(std::string_view text) {
    MediaType media{.type = lower_case(trimmed(take_field(text))), .parameters = {}};
    while (!text.empty()) {
        const std::string field = take_field(text);
        const auto [name, value] = cut(field, '=');
        media.parameters.emplace(lower_case(trimmed(name)), trimmed(value));
    }
    return media;
}

std::string MediaType::parameter(const std::string& name) const {
    const auto found = parameters.find(name);
    return found == parameters.end() ? "" : found->second;
}

PartReader::PartReader(DataCache& cache, const HttpResponse& response, std::uint64_t max_bytes)
    : cache_{cache},
      origin_{response.origin},
      max_bytes_{max_bytes},
      media_type_{MediaType::parse(response.header("content-type"))},
      is_multipart_{media_type_.type.starts_with("multipart/")},
      content_{cache} {
    if (is_multipart_) {
        if (const std::string boundary = media_type_.parameter("boundary"); !boundary.empty()) {
            delimiter_ = "\r\n--" + boundary;
        }

        // What the reply says of its parts holds unless the part says otherwise.
        MediaType inner = MediaType::parse(media_type_.parameter("type"));
        inner.parameters.merge(media_type_.parameters);
        media_type_ = std::move(inner);
    }
    if (const std::optional<std::uint64_t> size = response.body_size(); size && *size <= max_bytes_) {
        content_.reserve(*size);
    }
}

void PartReader::write(std::span<const std::byte> bytes) {
    if (!is_multipart_) {
        keep(text_of(bytes));
    } else if (place_ != Place::epilogue) {
        pending_ += text_of(bytes);
        while (step()) {
            place_ = static_cast<Place>(static_cast<int>(place_) + 1);
        }
        if (pending_.size() > max_part_header_bytes && place_ != Place::epilogue) {
            throw malformed("a part's headers do not end");
        }
    }
}

Part PartReader::finish() {
    if (is_multipart_ || !has_boundaries(text_of(content_.bytes()))) {
        return take_part();
    }
    PartReader inner{
        cache_, {.origin = origin_, .headers = {{"content-type", "multipart/related"}}}, max_bytes_};
    inner.media_type_ = media_type_;
    for (std::span<const std::byte> rest = content_.bytes(); !rest.empty();) {
        const std::span<const std::byte> piece = rest.first(std::min(rest.size(), max_part_header_bytes));
        inner.write(piece);
        rest = rest.subspan(piece.size());
    }
    return inner.take_part();
}

Part PartReader::take_part() {
    if (is_multipart_ && place_ != Place::epilogue) {
        throw Error{ErrorCode::offline, origin_ + ": the reply broke off before its closing boundary"};
    }
    if (stated_size_.value_or(content_.bytes().size()) != content_.bytes().size()) {
        throw malformed("its part does not have the length that it states");
    }
    return {std::move(media_type_), content_.take()};
}

bool PartReader::step() {
    switch (place_) {
        case Place::preamble:
            return delimiter_.empty() ? read_first_line() : skip_preamble();
        case Place::opening:
        case Place::closing:
            return read_delimiter_end();
        case Place::headers:
            return read_headers();
        case Place::content:
            return read_content();
        case Place::epilogue:
            break;
    }
    return false;
}

bool PartReader::skip_preamble() {
    const std::size_t at = pending_.find(delimiter_);
    if (at != std::string::npos) {
        pending_.erase(0, at + delimiter_.size());
    }
    return at != std::string::npos;
}

bool PartReader::read_first_line() {
    const std::size_t start = pending_.find_first_not_of("\r\n");
    const std::size_t end = pending_.find("\r\n", start);
    if (end == std::string::npos) {
        return false;
    }
    const std::string_view line = trimmed(std::string_view{pending_}.substr(start, end - start));
    if (!is_delimiter(line)) {
        throw malformed("it names no boundary, and does not begin with one");
    }
    delimiter_.append("\r\n").append(line);
    pending_.erase(0, end);
    return true;
}

bool PartReader::read_delimiter_end() {
    if (pending_.size() < 2) {
        return false;
    }
    if (pending_.starts_with("--") != (place_ == Place::closing)) {
        throw malformed("it does not have exactly one part");
    }
    return true;
}

bool PartReader::read_headers() {
    const std::size_t end = pending_.find("\r\n\r\n");
    if (end == std::string::npos) {
        return false;
    }

    for (const std::string_view line : split(std::string_view{pending_}.substr(0, end), '\n')) {
        const auto [name, value] = cut(line, ':');
        if (lower_case(name) == "content-type") {
            MediaType own = MediaType::parse(value);
            own.parameters.merge(media_type_.parameters);
            media_type_ = std::move(own);
        } else if (lower_case(name) == "content-length") {
            stated_size_ = to_number<std::uint64_t>(trimmed(value));
        }
    }
    if (stated_size_ && *stated_size_ <= max_bytes_) {
        content_.reserve(*stated_size_);
    }
    pending_.erase(0, end + 4);
    return true;
}

bool PartReader::read_content() {
    // With no delimiter in sight, the last bytes may still be the start of one.
    const std::size_t at = pending_.find(delimiter_);
    const bool has_ended = at != std::string::npos;
    const std::size_t certain =
        has_ended ? at : pending_.size() - std::min(pending_.size(), delimiter_.size());
    keep(std::string_view{pending_}.substr(0, certain));
    pending_.erase(0, has_ended ? at + delimiter_.size() : certain);
    return has_ended;
}

void PartReader::keep(std::string_view content) {
    if (std::uint64_t{content_.bytes().size()} + content.size() > max_bytes_) {
        throw Error{ErrorCode::too_large,
                    origin_ + " is larger than the limit of " + std::to_string(max_bytes_) + " bytes"};
    }
    content_.append(bytes_of(content));
}

Error PartReader::malformed(std::string_view why) const {
    return {ErrorCode::damaged, origin_ + ": the multipart reply is malformed: " + std::string{why}};
}

}  // namespace datacache::remote
