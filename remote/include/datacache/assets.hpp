#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include <datacache/http_source.hpp>
#include <datacache/read_through.hpp>

// An asset is a file, named by a URI and, through ReadOptions::checksum, a version.

namespace datacache {

/// Each repository is an http(s) URL.
struct Repositories {
    /// For each module, in the order to try them.
    std::map<std::string, std::vector<std::string>> modules{};

    /// For relative paths. Empty: they are an error.
    std::string system{};
};

/// A key is "wlm://module/path", from the first of the module's repositories that has it; an absolute URL,
/// which is the same item as for `http_source`; or a path in the system repository.
/// Each of the credentials must name its server.
[[nodiscard]] DATACACHE_API std::shared_ptr<Source> asset_source(const Repositories& repositories = {},
                                                                 const HttpOptions& options = {});

/// The defaults, but with last access recorded to the minute.
[[nodiscard]] DATACACHE_API ReadThroughOptions asset_options();

/// Every version of all that is cached under a URI or URL, sorted by that (`key`), then by checksum.
[[nodiscard]] DATACACHE_API std::vector<CachedItem> list_assets(DataCache& cache);

}  // namespace datacache
