#include <array>
#include <ctime>

#include <datacache/assets.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/listing.hpp"

namespace datacache::tools {
namespace {

/// Such as "2026-01-31T09:30:00Z".
std::string format_utc(Clock::WallTime time) {
    const auto seconds = static_cast<std::time_t>(time.time_since_epoch() / std::chrono::seconds{1});
    std::tm parts{};
    ::gmtime_r(&seconds, &parts);
    std::array<char, 64> text{};
    return {text.data(), std::strftime(text.data(), text.size(), "%FT%TZ", &parts)};
}

std::string or_dash(const std::string& text) {
    return text.empty() ? "-" : text;
}

class Assets final : public Subcommand {
public:
    Usage describe() override {
        return {"assets",
                "List the files and tiles that have been fetched",
                "It changes nothing, and works while another program writes the directory.",
                {cache_.positional_directory(), cache_.directory(), cache_.key_file(), cache_.config()}};
    }

    Exit run(Format format) override {
        DataCache cache{cache_.existing_cache(true)};
        Listing listing{
            format, "assets", "rlllll", {"SIZE", "TYPE", "LAST ACCESS", "URI", "CHECKSUM", "ORIGIN"}};
        for (const CachedItem& asset : list_assets(cache)) {
            const std::string& type = asset.description.content_type;
            const std::string& origin = asset.description.origin;
            const std::string accessed = format_utc(asset.accessed);
            listing.add({format_size(asset.size_bytes), or_dash(type), accessed, asset.key,
                         or_dash(asset.checksum), or_dash(origin)},
                        Json::object({{"uri", asset.key},
                                      {"checksum", asset.checksum},
                                      {"origin", origin},
                                      {"type", type},
                                      {"size_bytes", asset.size_bytes},
                                      {"last_access", accessed}}));
        }
        listing.finish();
        return Exit::success;
    }

private:
    CacheArguments cache_;
};

}  // namespace

std::unique_ptr<Subcommand> make_assets() {
    return std::make_unique<Assets>();
}

}  // namespace datacache::tools
