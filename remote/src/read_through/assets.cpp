#include <datacache/assets.hpp>

#include <algorithm>
#include <tuple>

#include "remote/src/read_through/http/http_source.hpp"
#include "remote/src/read_through/outages.hpp"
#include "remote/src/read_through/text.hpp"

namespace datacache {
namespace remote {
namespace {

constexpr std::string_view module_scheme = "wlm://";

/// The group of paths in the system repository. A module's is the scheme and its name.
constexpr std::string_view system_group = module_scheme;

struct ModulePath {
    std::string module;
    std::string path;
};

std::optional<ModulePath> module_path_of(std::string_view uri) {
    if (lower_case(uri.substr(0, module_scheme.size())) != module_scheme) {
        return std::nullopt;
    }
    const auto [module, path] = cut(uri.substr(module_scheme.size()), '/');
    if (module.empty() || module.find('@') != std::string_view::npos || normal_path(path).empty()) {
        throw Error{ErrorCode::invalid_argument,
                    printable_url(uri) + " is not of the form wlm://module/path"};
    }
    return ModulePath{std::string{module}, normal_path(path)};
}

HttpOptions with_named_servers(const HttpOptions& options) {
    if (std::ranges::count(options.credentials, "", &Credentials::server) > 0) {
        throw Error{ErrorCode::invalid_argument,
                    "credentials for assets must name the server that they are for"};
    }
    return options;
}

/// An HttpSource over the system repository, with modules added.
class AssetSource final : public HttpSource {
public:
    AssetSource(const Repositories& repositories, const HttpOptions& options)
        : HttpSource{repositories.system, with_named_servers(options)} {
        for (const auto& [module, urls] : repositories.modules) {
            for (const std::string& url : urls) {
                modules_[module].push_back(Url::parse(url));
            }
        }
    }

    [[nodiscard]] Location locate(std::string_view key) const override {
        if (const std::optional<ModulePath> asset = module_path_of(key)) {
            const std::string group = std::string{module_scheme} + asset->module;
            return {.group = group, .item = group + "/" + asset->path, .server = group};
        }
        if (is_http_url(key)) {
            return HttpSource::locate(key);
        }
        const std::string group{system_group};
        return {.group = group, .item = normal_path(key), .server = group};
    }

    [[nodiscard]] Answer fetch(const FetchRequest& request, Download& download) override {
        const std::optional<ModulePath> asset = module_path_of(request.key);
        return asset ? fetch_from_first(urls_of(*asset), request, download)
                     : HttpSource::fetch(request, download);
    }

    void probe(std::string_view key, const std::stop_token& stop) override {
        const std::optional<ModulePath> asset = module_path_of(key);
        if (!asset) {
            HttpSource::probe(key, stop);
            return;
        }
        std::optional<GatewayFailure> gateway;
        for (const Url& url : urls_of(*asset)) {
            try {
                client().probe(url, stop);
                outages_.end(url.server);
                return;
            } catch (const GatewayFailure& failure) {
                gateway = failure;
            } catch (const Error& error) {
                if (error.code() != ErrorCode::offline) {
                    outages_.end(url.server);
                    throw;
                }
            }
        }
        if (gateway) {
            throw GatewayFailure{*gateway};
        }
        throw Error{ErrorCode::offline, "every repository of the module is offline"};
    }

    Description put(std::string_view key, std::span<const std::byte> bytes, std::string_view content_type,
                    const std::stop_token& stop) override {
        refuse_module(key);
        return HttpSource::put(key, bytes, content_type, stop);
    }

    bool remove(std::string_view key, const std::stop_token& stop) override {
        refuse_module(key);
        return HttpSource::remove(key, stop);
    }

private:
    static void refuse_module(std::string_view key) {
        if (module_path_of(key)) {
            throw Error{ErrorCode::unsupported,
                        "a module's assets cannot be changed: use a repository's URL"};
        }
    }

    [[nodiscard]] std::vector<Url> urls_of(const ModulePath& asset) const {
        const auto found = modules_.find(asset.module);
        if (found == modules_.end()) {
            throw Error{ErrorCode::invalid_argument,
                        "no repository is known for the module \"" + percent_encode(asset.module) + "\""};
        }
        std::vector<Url> urls;
        for (const Url& repository : found->second) {
            urls.push_back(repository.below(asset.path));
        }
        return urls;
    }

    /// The asset is absent only if every repository says so. One with another version does not have it.
    Answer fetch_from_first(const std::vector<Url>& urls, const FetchRequest& request, Download& download) {
        std::optional<Error> first_failure;
        Contact contact = Contact::none;
        for (const Url& url : urls) {
            try {
                if (const Answer answer = fetch_from(url, request, download); answer != Answer::absent) {
                    return answer;
                }
            } catch (const Error& error) {
                if (!is_the_repositorys_fault(error.code())) {
                    throw;
                }
                if (!first_failure || first_failure->code() == ErrorCode::offline) {
                    first_failure = error;
                    contact = contact_of(error);
                }
            }
        }

        if (!first_failure) {
            return Answer::absent;
        }
        const auto is_offline = [this](const Url& url) { return outages_.affects(url.server); };
        if (first_failure->code() == ErrorCode::offline && !std::ranges::all_of(urls, is_offline)) {
            return Answer::unreachable;
        }
        if (contact == Contact::gateway_failed) {
            throw GatewayFailure{first_failure->what()};
        }
        throw Error{*first_failure};
    }

    Answer fetch_from(const Url& url, const FetchRequest& request, Download& download) {
        Answer answer = Answer::absent;
        outages_.reach({url.server, url.server, url.name(), request.stop, request.cached.has_value()},
                       [&] { answer = client().fetch(url, request, download); });
        if (answer == Answer::sent) {
            download.verify();
        }
        return answer;
    }

    static bool is_the_repositorys_fault(ErrorCode code) noexcept {
        return code == ErrorCode::offline || code == ErrorCode::damaged || code == ErrorCode::remote_error ||
               code == ErrorCode::permission_denied;
    }

    std::map<std::string, std::vector<Url>> modules_;

    /// Of single repositories, so that one that is away does not delay every fetch from the next.
    Outages outages_{[this](const std::string& server, const std::stop_token& stop) {
                         client().probe(Url::parse(server), stop);
                     },
                     nullptr, ReadThroughOptions{}.reconnect_delay, ReadThroughOptions{}.max_reconnect_delay};
};

}  // namespace
}  // namespace remote

std::shared_ptr<Source> asset_source(const Repositories& repositories, const HttpOptions& options) {
    return std::make_shared<remote::AssetSource>(repositories, options);
}

ReadThroughOptions asset_options() {
    return {.access_resolution = std::chrono::minutes{1}};
}

std::vector<CachedItem> list_assets(DataCache& cache) {
    std::vector<CachedItem> assets;
    for (const std::string& group : cache.groups()) {
        if (group.starts_with(remote::module_scheme) || is_http_url(group)) {
            std::ranges::move(cached_items(cache, group), std::back_inserter(assets));
        }
    }
    std::ranges::sort(assets, {},
                      [](const CachedItem& asset) { return std::tie(asset.key, asset.checksum); });
    return assets;
}

}  // namespace datacache
