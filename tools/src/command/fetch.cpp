#include <iostream>

#include <datacache/assets.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/server_arguments.hpp"
#include "tools/src/command/terminal.hpp"

namespace datacache::tools {
namespace {

constexpr const char* fetch_footer =
    "The body goes to standard output or FILE, and may be larger than the budget. With --json it goes\n"
    "only to FILE. While the server is offline a cached copy is used, with a warning if it is stale.\n"
    "The exit status is 0 with the item, 3 if it is not found, and 1 for an error.\n\n"
    "Examples:\n"
    "  datacache fetch https://example.org/atlas.nii --expiry 1h -o atlas.nii\n"
    "  datacache fetch wlm://maps/legend.svg --repository maps=https://example.org/maps";

void write_to_standard_output(std::span<const std::byte> bytes) {
    if (!std::cout.write(reinterpret_cast<const char*>(bytes.data()),
                         static_cast<std::streamsize>(bytes.size()))) {
        throw Error{ErrorCode::io_error, "the body was not all written"};
    }
}

class Fetch final : public Subcommand {
public:
    Usage describe() override {
        return {"fetch",
                "Fetch a file through the cache, which works offline too",
                fetch_footer,
                {{.name = "URI",
                  .help = "An http(s) URL, wlm://MODULE/PATH, or a path in the system repository",
                  .take = [this](const std::string& uri) { uri_ = uri; },
                  .required = true},
                 cache_.directory(),
                 {"--expiry", "TIME", "How long a copy stays fresh (default: its max-age, or 1h)",
                  [this](const std::string& text) { read_.expiry = parse_duration(text); }},
                 {"--checksum", "HEX", "The SHA-1 or SHA-256 of the version that you want",
                  [this](const std::string& hex) { take_checksum(hex); }},
                 flag("--refresh", "Ask the server even if the copy is fresh", read_.refresh),
                 {"-o,--output", "FILE", "Write the body here, once all of it has come",
                  [this](const std::string& path) { output_ = path; }},
                 {.name = "--repository",
                  .value_name = "[MODULE=]URL",
                  .help = "A module's repository, or the system's; may be repeated",
                  .take = [this](const std::string& text) { take_repository(text); },
                  .repeats = true},
                 {"--max-size", "SIZE", "The largest body to accept (default: 4G)",
                  [this](const std::string& text) { options_.max_item_bytes = parse_size(text); }},
                 server_.token_file(),
                 server_.ca_file(),
                 server_.cert_file(),
                 server_.cert_key_file(),
                 server_.cert_password_file(),
                 server_.proxy(),
                 server_.proxy_user_file(),
                 server_.timeout(),
                 cache_.memory(),
                 cache_.quota(),
                 cache_.shared(),
                 cache_.io(),
                 cache_.key_file(),
                 cache_.config()}};
    }

    Exit run(Format format) override {
        if (format == Format::json && output_ == "-") {
            throw UsageError{"--json and the body cannot both go to standard output"};
        }
        const auto source = asset_source(repositories_, server_.http_options(first_server()));
        const std::unique_ptr<DataCache> cache = open_to_fill(cache_.setup());
        ReadThrough through{*cache, source, options_};
        const Fetched fetched = deliver(through, format);
        through.close();
        cache->close();

        report(fetched, format);
        return fetched ? Exit::success : Exit::not_found;
    }

private:
    /// An unset shell variable must not turn the check off.
    void take_checksum(const std::string& hex) {
        if (hex.empty()) {
            throw Error{ErrorCode::invalid_argument, "it is empty"};
        }
        read_.checksum = hex;
    }

    void take_repository(const std::string& text) {
        const std::size_t equals = text.find('=');
        if (is_http_url(text) && repositories_.system.empty()) {
            repositories_.system = text;
        } else if (is_http_url(text)) {
            throw Error{ErrorCode::invalid_argument, "there is only one system repository"};
        } else if (equals != std::string::npos && is_http_url(text.substr(equals + 1))) {
            repositories_.modules[text.substr(0, equals)].push_back(text.substr(equals + 1));
        } else {
            throw Error{ErrorCode::invalid_argument, "give an http(s) URL, or MODULE=URL"};
        }
    }

    /// The one that is asked first, and the only one that is given the token.
    [[nodiscard]] std::string first_server() const {
        if (is_http_url(uri_)) {
            return uri_;
        }
        for (const auto& [name, urls] : repositories_.modules) {
            if (uri_.starts_with("wlm://" + name + '/')) {
                return urls.front();
            }
        }
        return repositories_.system;
    }

    [[nodiscard]] Fetched deliver(ReadThrough& through, Format format) const {
        if (!output_.empty() && output_ != "-") {
            return through.save(uri_, output_, read_);
        }
        return format == Format::json ? through.ensure(uri_, read_)
                                      : through.copy(uri_, write_to_standard_output, read_);
    }

    void report(const Fetched& fetched, Format format) const {
        const std::string name = printable_url(uri_);
        if (!fetched && fetched.stale) {
            print_error(name +
                        ": the server is offline, and forbids an expired copy (--expiry overrides that)");
        } else if (!fetched) {
            print_error(name + ": not found" +
                        (fetched.offline ? ": the server is offline, and it is not cached" : ""));
        } else if (fetched.stale) {
            print_warning(name + " is stale: the server is offline, so this is the cached copy");
        }

        if (format == Format::json) {
            print(Json::object({{"uri", name},
                                {"found", static_cast<bool>(fetched)},
                                {"downloaded", fetched.downloaded},
                                {"offline", fetched.offline},
                                {"stale", fetched.stale},
                                {"size_bytes", fetched.size_bytes},
                                {"type", fetched.description.content_type},
                                {"origin", fetched.description.origin}}));
        }
    }

    CacheArguments cache_;
    ServerArguments server_;
    std::string uri_;
    std::string output_;
    Repositories repositories_;
    ReadThroughOptions options_ = asset_options();
    ReadOptions read_;
};

}  // namespace

std::unique_ptr<Subcommand> make_fetch() {
    return std::make_unique<Fetch>();
}

}  // namespace datacache::tools
