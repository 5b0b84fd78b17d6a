#pragma once

#include <map>
#include <string>
#include <string_view>

#include "remote/src/read_through/http/message.hpp"
#include "remote/src/read_through/pooled_bytes.hpp"

namespace datacache::remote {

/// A Content-Type, with its type and its parameters' names in lower case.
struct MediaType {
    std::string type;
    std::map<std::string, std::string> parameters;

    /// A quoted value may hold a semicolon, or a whole media type.
    [[nodiscard]] static MediaType parse(std::string_view text);

    [[nodiscard]] std::string parameter(const std::string& name) const;
};

struct Part {
    MediaType media_type;
    Owned<std::byte[]> bytes;
};

/// Gathers the one part of a multipart/related reply as it arrives; or the body, if it is not multipart.
/// Servers of static files name no boundary, or do not say that it is multipart: the body then shows both.
/// Throws Error (damaged) for a reply that is malformed, or has several parts.
class PartReader {
public:
    PartReader(DataCache& cache, const HttpResponse& response, std::uint64_t max_bytes);

    void write(std::span<const std::byte> bytes);

    /// Throws Error (offline) if the closing boundary did not come: often nothing else shows a reply cut
    /// short.
    [[nodiscard]] Part finish();

private:
    enum class Place : std::uint8_t { preamble, opening, headers, content, closing, epilogue };

    /// Each consumes what it can of `pending_`, and returns whether it has come to the next place.
    bool step();
    bool skip_preamble();
    bool read_first_line();
    bool read_delimiter_end();
    bool read_headers();
    bool read_content();

    [[nodiscard]] Part take_part();
    void keep(std::string_view content);
    [[nodiscard]] Error malformed(std::string_view why) const;

    DataCache& cache_;
    std::string origin_;
    std::uint64_t max_bytes_;
    MediaType media_type_;
    bool is_multipart_;
    std::string delimiter_;  // Empty until the boundary is known.
    std::string pending_ = "\r\n";
    Place place_ = Place::preamble;
    std::optional<std::uint64_t> stated_size_;
    PooledBytes content_;
};

}  // namespace datacache::remote
