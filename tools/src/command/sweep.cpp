#include <iostream>

#include <datacache/datacache.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

class Sweep final : public Subcommand {
public:
    Usage describe() override {
        return {"sweep",
                "Delete what has expired, and bring a cache directory under a quota",
                "It also deletes what crashed programs left. Above 90% of the quota, the groups read least\n"
                "recently go until about two thirds of it is used. Eternal items stay.\n"
                "It works beside programs that share the directory.\n\n"
                "Example:\n"
                "  datacache sweep cache --quota 2G",
                {cache_.positional_directory(), cache_.directory(),
                 cache_.quota("The most to keep on disk (default: unlimited)"), cache_.plugin(),
                 cache_.key_file(), cache_.config()}};
    }

    Exit run(Format format) override {
        const std::unique_ptr<DataCache> opened = cache_.open_to_change();
        DataCache& cache = *opened;
        cache.sweep();
        const Stats stats = cache.stats();
        cache.close();

        if (format == Format::json) {
            print(Json::object({{"expired", stats.expired},
                                {"swept", stats.swept},
                                {"items", stats.disk_items},
                                {"disk_bytes", stats.disk_bytes},
                                {"eternal_bytes", stats.eternal_bytes}}));
        } else {
            std::cout << "Deleted " << format_count(stats.expired, "expired item") << ", and "
                      << format_count(stats.swept)
                      << " for the quota. Left: " << format_count(stats.disk_items, "item") << " in "
                      << format_size(stats.disk_bytes + stats.eternal_bytes) << ".\n";
        }
        return Exit::success;
    }

private:
    CacheArguments cache_;
};

}  // namespace

std::unique_ptr<Subcommand> make_sweep() {
    return std::make_unique<Sweep>();
}

}  // namespace datacache::tools
