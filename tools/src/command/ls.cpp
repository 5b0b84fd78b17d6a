#include <datacache/datacache.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/listing.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

void list_item(Listing& listing, const CacheId& id, const ItemInfo& info) {
    Json entry = Json::object();
    entry.set_bytes("group", id.group());
    entry.set_bytes("item", id.item());
    entry.set("persistence", to_string(id.persistence()));
    entry.set("type", info.type);
    entry.set("size_bytes", info.size_bytes);
    entry.set("priority", to_string(info.priority));
    entry.set("expires_in_seconds",
              info.expires_in ? Json{std::chrono::duration<double>{*info.expires_in}.count()} : Json{});
    entry.set_bytes("metadata", info.metadata);

    listing.add({format_size(info.size_bytes), info.type, std::string{to_string(id.persistence())},
                 info.expires_in ? format_duration(*info.expires_in) : "never", std::string{id.group()},
                 std::string{id.item()}},
                entry);
}

void list_group(Listing& listing, const std::string& group, std::uint64_t items, std::uint64_t bytes) {
    Json entry = Json::object();
    entry.set_bytes("group", group);
    entry.set("items", items);
    entry.set("size_bytes", bytes);
    listing.add({format_size(bytes), format_count(items), group}, entry);
}

class Ls final : public Subcommand {
public:
    Usage describe() override {
        return {"ls",
                "List the items in a cache directory",
                "It changes nothing, and works while another program writes the directory.\n"
                "Sizes are before compression.\n\n"
                "Examples:\n"
                "  datacache ls cache --groups\n"
                "  datacache ls cache 1.2.840.1 --json",
                {cache_.positional_directory(), cache_.operand("GROUP", "List only these groups", true),
                 cache_.directory(), flag("--groups", "A line for each group, not for each item", by_group_),
                 cache_.plugin(), cache_.key_file(), cache_.config()}};
    }

    Exit run(Format format) override {
        DataCache cache{cache_.existing_cache(true)};
        const std::vector<std::string> named = cache_.operands();
        Listing listing =
            by_group_
                ? Listing{format, "groups", "rrl", {"SIZE", "ITEMS", "GROUP"}}
                : Listing{format, "items", "rlllll", {"SIZE", "TYPE", "KEPT", "EXPIRES", "GROUP", "ITEM"}};

        Exit exit = Exit::success;
        for (const std::string& group : named.empty() ? cache.groups() : named) {
            try {
                if (list(cache, group, listing) == 0 && !named.empty()) {
                    print_error("there is no group '" + group + "'");
                    exit = exit == Exit::success ? Exit::not_found : exit;
                }
            } catch (const Error& error) {
                print_error(error.what());
                exit = Exit::failure;
            }
        }
        listing.finish();
        return exit;
    }

private:
    std::uint64_t list(DataCache& cache, const std::string& group, Listing& listing) const {
        std::uint64_t items = 0;
        std::uint64_t bytes = 0;
        for (const CacheId& id : cache.items(group)) {
            // A writer may have removed it since.
            if (const std::optional<ItemInfo> info = cache.info(id)) {
                ++items;
                bytes += info->size_bytes;
                if (!by_group_) {
                    list_item(listing, id, *info);
                }
            }
        }
        if (by_group_ && items > 0) {
            list_group(listing, group, items, bytes);
        }
        return items;
    }

    CacheArguments cache_;
    bool by_group_ = false;
};

}  // namespace

std::unique_ptr<Subcommand> make_ls() {
    return std::make_unique<Ls>();
}

}  // namespace datacache::tools
