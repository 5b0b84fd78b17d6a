#include <algorithm>
#include <charconv>
#include <cmath>
#include <iostream>

#include <datacache/tiles.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/interruption.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/server_arguments.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

constexpr const char* seed_footer =
    "Tiles that are cached are skipped, so running it again resumes. The exit status is 1 unless every\n"
    "tile that the server has is cached. Check that the server's terms allow bulk downloads.\n\n"
    "Example:\n"
    "  datacache seed 'https://tiles.example/{z}/{x}/{y}.png' --zoom 0-12 --bounds 5.9,45.8,10.5,47.8";

double parse_decimal(std::string_view text) {
    const std::size_t first = std::min(text.find_first_not_of(" +"), text.size());
    const std::string_view digits = text.substr(first, text.find_last_not_of(' ') + 1 - first);
    double value = 0;
    const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
    if (error != std::errc{} || end != digits.data() + digits.size() || !std::isfinite(value)) {
        throw Error{ErrorCode::invalid_argument, "'" + std::string{text} + "' is not a number"};
    }
    return value;
}

Bounds parse_bounds(const std::string& text) {
    const std::vector<std::string> parts = split(text, ',');
    if (parts.size() != 4) {
        throw Error{ErrorCode::invalid_argument, "'" + text + "' is not west,south,east,north"};
    }
    return {parse_decimal(parts[0]), parse_decimal(parts[1]), parse_decimal(parts[2]),
            parse_decimal(parts[3])};
}

void print_progress(const SeedProgress& progress, const std::optional<Error>& failure, Format format) {
    if (format == Format::text) {
        std::cout << "Of " << format_count(progress.total, "tile") << ": "
                  << format_count(progress.downloaded) << " downloaded ("
                  << format_size(progress.downloaded_bytes) << "), " << format_count(progress.cached)
                  << " already cached, " << format_count(progress.missing) << " not on the server, "
                  << format_count(progress.failed) << " failed.\n";
        return;
    }

    Json json = Json::object({{"total", progress.total},
                              {"downloaded", progress.downloaded},
                              {"cached", progress.cached},
                              {"missing", progress.missing},
                              {"failed", progress.failed},
                              {"downloaded_bytes", progress.downloaded_bytes}});
    if (failure) {
        json.set("error", failure->what());
        json.set("code", to_string(failure->code()));
    }
    print(json);
}

/// Why the area is not all in the cache, if it is not.
std::optional<Error> failure_of(const SeedProgress& progress, DataCache& cache) {
    if (progress.error) {
        return progress.error;
    }
    if (progress.done() < progress.total) {
        return Error{ErrorCode::closed, "interrupted: run it again to resume"};
    }
    if (progress.downloaded_bytes > cache.options().disk_quota) {
        return Error{ErrorCode::disk_full,
                     "the tiles are larger than the quota, so not all of them are kept"};
    }
    if (const std::uint64_t swept = cache.stats().swept; swept > 0) {
        print_warning("the quota pushed out " + format_count(swept, "item") + ", which may include tiles");
    }
    return std::nullopt;
}

class Seed final : public Subcommand {
public:
    Usage describe() override {
        return {"seed",
                "Fill the cache with an area's map tiles, for use offline",
                seed_footer,
                {{.name = "TEMPLATE",
                  .help = "A tile's URL, with {z}, {x} and {y} or {-y}",
                  .take = [this](const std::string& url) { layer_.url_template = url; },
                  .required = true},
                 {.name = "--zoom",
                  .value_name = "MIN[-MAX]",
                  .help = "The zoom levels (required)",
                  .take = [this](const std::string& range) { take_zoom(range); },
                  .required = true},
                 {"--bounds", "W,S,E,N", "The area, in degrees (default: the world)",
                  [this](const std::string& text) { area_.bounds = parse_bounds(text); }},
                 cache_.directory(),
                 {"--rate", "N", "The most requests a second; 0 is no limit (default: 20)",
                  [this](const std::string& text) { seeding_.requests_per_second = parse_decimal(text); }},
                 {"--max-tiles", "N", "Refuse a larger area (default: 1000000)",
                  [this](const std::string& text) { seeding_.max_tiles = parse_count(text, 1, unlimited); }},
                 flag("--refresh", "Ask about the tiles that are cached, too", seeding_.refresh),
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
        const Setup setup = cache_.setup();
        const Interruption interruption;
        const std::unique_ptr<DataCache> cache = open_to_fill(setup);
        if (cache->options().directory.empty()) {
            throw Error{ErrorCode::invalid_argument, "with no cache directory, no tile would be kept"};
        }

        seeding_.stop = interruption.token();
        const SeedProgress progress = seed(*cache);
        const std::optional<Error> failure = failure_of(progress, *cache);
        cache->close();

        if (failure) {
            print_error(failure->what());
        }
        print_progress(progress, failure, format);
        return failure ? Exit::failure : Exit::success;
    }

private:
    void take_zoom(const std::string& range) {
        const std::size_t dash = range.find('-', 1);
        const std::string last = dash == std::string::npos ? range : range.substr(dash + 1);
        area_.min_zoom = static_cast<unsigned>(parse_count(range.substr(0, dash), 0, max_tile_zoom));
        area_.max_zoom = static_cast<unsigned>(parse_count(last, area_.min_zoom, max_tile_zoom));
    }

    [[nodiscard]] SeedProgress seed(DataCache& cache) const {
        Tiles tiles{cache, layer_, server_.http_options(layer_.url_template)};
        ProgressBar bar{"Seeding", tiles.count(area_)};
        SeedOptions options = seeding_;
        options.on_progress = [&bar](const SeedProgress& progress) { bar.show(progress.done()); };
        return tiles.seed(area_, options);
    }

    CacheArguments cache_;
    ServerArguments server_;
    TileLayer layer_;
    TileArea area_;
    SeedOptions seeding_;
};

}  // namespace

std::unique_ptr<Subcommand> make_seed() {
    return std::make_unique<Seed>();
}

}  // namespace datacache::tools
