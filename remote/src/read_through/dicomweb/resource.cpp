#include "remote/src/read_through/dicomweb/resource.hpp"

#include <algorithm>
#include <array>

#include <datacache/http_source.hpp>

#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::array<std::string_view, 3> level_names{"studies", "series", "instances"};

Url url_below(const Url& root, std::string_view key) {
    const std::string prefix = root.below("").name();
    Url url = Url::parse(is_http_url(key) ? std::string{key}
                                          : prefix + std::string{key.substr(key.starts_with('/') ? 1 : 0)});
    if (!url.name().starts_with(prefix)) {
        throw Error{ErrorCode::invalid_argument,
                    url.name() + " is not part of the DICOMweb service " + prefix};
    }
    if (!is_http_url(key)) {
        add_to_query(url.query, root.query);
    }
    while (url.path.ends_with('/') && url.name() != prefix) {
        url.path.pop_back();
    }
    return url;
}

}  // namespace

Resource Resource::parse(const Url& root, std::string_view key) {
    Resource resource;
    resource.url = url_below(root, key);
    const std::vector<std::string_view> segments =
        split(std::string_view{resource.url.path}.substr(root.path.size()), '/');

    std::span rest{segments};
    const std::array uids{&resource.study, &resource.series, &resource.instance};
    for (std::size_t level = 0; level < uids.size() && rest.size() >= 2 && rest[0] == level_names[level];
         ++level) {
        *uids[level] = rest[1];
        rest = rest.subspan(2);
    }

    if (rest.size() == 1 && std::ranges::count(level_names, rest[0]) > 0) {
        resource.kind = Kind::search;
    } else if (rest.empty() && !resource.study.empty()) {
        resource.kind = Kind::entity;
    } else if (rest.size() == 1 && rest[0] == "metadata") {
        resource.kind = Kind::metadata;
    } else if (rest.size() == 2 && rest[0] == "frames" && !resource.instance.empty()) {
        resource.frame = to_number<std::uint32_t>(rest[1]).value_or(0);
        resource.kind = resource.frame > 0 ? Kind::frame : Kind::other;
    }
    return resource;
}

Resource Resource::parse_entity(const Url& root, std::string_view key) {
    Resource resource = parse(root, key);
    if (resource.kind != Kind::entity) {
        throw Error{ErrorCode::invalid_argument,
                    resource.url.name() +
                        " is not a study or a series: its URL ends in /studies/UID, or in "
                        "/studies/UID/series/UID"};
    }
    return resource;
}

Url Resource::entity(const Url& root) const {
    return root.below("studies/" + study + (series.empty() ? "" : "/series/" + series) +
                      (instance.empty() ? "" : "/instances/" + instance));
}

Url service_root(std::string_view url) {
    Url root = Url::parse(url);
    root.path += '/';
    root.path.resize(std::min(root.path.size(), root.path.rfind("/studies/")));
    root.path.resize(root.path.find_last_not_of('/') + 1);
    root.path += '/';
    return root;
}

std::string uid_segment(std::string_view uid) {
    if (uid.find_first_not_of('.') == std::string_view::npos || uid.size() > 256) {
        throw Error{ErrorCode::damaged, "the server gave it no usable UID"};
    }
    return path_segment(uid);
}

}  // namespace datacache::remote
