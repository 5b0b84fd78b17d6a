#include <datacache/datacache.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

class ShowStats final : public Subcommand {
public:
    Usage describe() override {
        return {"stats",
                "Show how much a cache directory holds",
                "It changes nothing, and works while another program writes the directory.",
                {cache_.positional_directory(), cache_.directory(), cache_.io(), cache_.plugin(),
                 cache_.key_file(), cache_.config()}};
    }

    Exit run(Format format) override {
        DataCache cache{cache_.existing_cache(true)};
        cache.wait_for_scan();
        const Stats stats = cache.stats();
        const std::string directory = cache.options().directory.string();

        if (format == Format::json) {
            print(Json::object({{"directory", directory},
                                {"groups", stats.disk_groups},
                                {"items", stats.disk_items},
                                {"disk_bytes", stats.disk_bytes},
                                {"eternal_bytes", stats.eternal_bytes},
                                {"io", to_string(stats.io)},
                                {"io_reason", stats.io_reason}}));
            return Exit::success;
        }

        Table table{"ll"};
        table.add({"Directory", directory});
        table.add({"Groups", format_count(stats.disk_groups)});
        table.add({"Items", format_count(stats.disk_items)});
        table.add({"Under the quota", format_size(stats.disk_bytes)});
        table.add({"Eternal", format_size(stats.eternal_bytes)});
        table.add({"I/O engine", std::string{to_string(stats.io)} + " (" + stats.io_reason + ")"});
        table.print();
        return Exit::success;
    }

private:
    CacheArguments cache_;
};

}  // namespace

std::unique_ptr<Subcommand> make_stats() {
    return std::make_unique<ShowStats>();
}

}  // namespace datacache::tools
