#include <algorithm>
#include <iostream>

#include <datacache/datacache.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

std::uint64_t remove_whole_group(DataCache& cache, const std::string& group) {
    const std::size_t items = cache.items(group).size();
    cache.remove_group(group);
    return items;
}

std::uint64_t remove_item(DataCache& cache, const std::string& group, const std::string& item) {
    std::uint64_t removed = 0;
    for (const Persistence persistence : {Persistence::permanent, Persistence::eternal}) {
        removed += cache.remove({group, item, persistence}) ? 1U : 0U;
    }
    return removed;
}

class Rm final : public Subcommand {
public:
    Usage describe() override {
        return {"rm",
                "Remove items, a group or everything from a cache directory",
                "Eternal items go too. It works beside programs that share the directory.\n"
                "The exit status is 3 if something named was not there.\n\n"
                "Examples:\n"
                "  datacache rm cache 1.2.840.1\n"
                "  datacache rm cache 1.2.840.1 slice-17 slice-18\n"
                "  datacache rm cache --all",
                {cache_.positional_directory(),
                 cache_.operand("GROUP", "The group to remove, or to remove from", false),
                 cache_.operand("ITEM", "Remove only these items of it", true), cache_.directory(),
                 flag("--all", "Remove every group", all_),
                 flag("--hex", "GROUP and ITEM are in hexadecimal", hex_), cache_.plugin(), cache_.key_file(),
                 cache_.config()}};
    }

    Exit run(Format format) override {
        std::vector<std::string> names = cache_.operands();
        if (names.empty() != all_) {
            throw UsageError{all_ ? "--all takes no GROUP" : "name a GROUP to remove, or give --all"};
        }
        if (hex_) {
            std::ranges::transform(names, names.begin(), from_hex);
        }

        const std::unique_ptr<DataCache> opened = cache_.open_to_change();
        DataCache& cache = *opened;
        if (all_) {
            for (const std::string& group : cache.groups()) {
                removed_ += remove_whole_group(cache, group);
            }
        } else if (names.size() == 1) {
            count(remove_whole_group(cache, names[0]), "group '" + names[0] + "'");
        }
        for (std::size_t i = 1; i < names.size(); ++i) {
            count(remove_item(cache, names[0], names[i]), "item '" + names[i] + "' in '" + names[0] + "'");
        }
        cache.close();

        if (format == Format::json) {
            print(Json::object({{"removed", removed_}, {"not_found", not_found_}}));
        } else {
            std::cout << "Removed " << format_count(removed_, "item") << ".\n";
        }
        return not_found_ == 0 ? Exit::success : Exit::not_found;
    }

private:
    void count(std::uint64_t removed, const std::string& what) {
        removed_ += removed;
        if (removed == 0) {
            print_error("there is no " + what);
            ++not_found_;
        }
    }

    CacheArguments cache_;
    bool all_ = false;
    bool hex_ = false;
    std::uint64_t removed_ = 0;
    std::uint64_t not_found_ = 0;
};

}  // namespace

std::unique_ptr<Subcommand> make_rm() {
    return std::make_unique<Rm>();
}

}  // namespace datacache::tools
