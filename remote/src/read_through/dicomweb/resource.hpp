#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "remote/src/read_through/http/url.hpp"

namespace datacache::remote {

/// What a DICOMweb URL names. Each UID is empty if the URL does not go that deep.
struct Resource {
    enum class Kind : std::uint8_t { entity, search, metadata, frame, other };

    Kind kind = Kind::other;
    Url url;
    std::string study;
    std::string series;
    std::string instance;
    std::uint32_t frame = 0;  ///< Counted from 1.

    /// `key` is a URL below `root`, or a path and query relative to it. Throws Error (invalid_argument).
    [[nodiscard]] static Resource parse(const Url& root, std::string_view key);

    /// The same, for a study, series or instance only.
    [[nodiscard]] static Resource parse_entity(const Url& root, std::string_view key);

    /// The URL of the instance, series or study that this is, or belongs to.
    [[nodiscard]] Url entity(const Url& root) const;
};

/// The URL up to its "/studies", or all of it.
[[nodiscard]] Url service_root(std::string_view url);

/// A UID from a server, as one segment of a path. Throws Error (damaged) if it cannot be one.
[[nodiscard]] std::string uid_segment(std::string_view uid);

}  // namespace datacache::remote
