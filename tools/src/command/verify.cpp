#include <iostream>

#include <datacache/datacache.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

class Verify final : public Subcommand {
public:
    Usage describe() override {
        return {"verify",
                "Read every record, and name those that are damaged",
                "It changes nothing, and works while another program writes the directory.\n"
                "The exit status is 1 if anything is damaged.",
                {cache_.positional_directory(), cache_.directory(), cache_.io(), cache_.plugin(),
                 cache_.key_file(), cache_.config()}};
    }

    Exit run(Format format) override {
        DataCache cache{cache_.existing_cache(true)};
        std::vector<Damage> found;
        std::uint64_t records = 0;
        {
            const ProgressBar progress{"Reading every record...", 0};
            records = cache.verify([&found](const Damage& damage) { found.push_back(damage); });
        }

        if (format == Format::json) {
            print_json(records, found);
        } else {
            print_text(records, found);
        }
        return found.empty() ? Exit::success : Exit::failure;
    }

private:
    static void print_json(std::uint64_t records, const std::vector<Damage>& found) {
        Json damaged = Json::array();
        for (const Damage& damage : found) {
            damaged.push_back(
                Json::object({{"path", damage.path}, {"item", damage.item}, {"cause", damage.cause}}));
        }
        print(Json::object({{"records", records}, {"damaged", damaged}}));
    }

    static void print_text(std::uint64_t records, const std::vector<Damage>& found) {
        for (const Damage& damage : found) {
            const std::string item = damage.item.empty() ? "" : " (" + damage.item + ")";
            std::cout << printable(damage.path + item + ": " + damage.cause) << '\n';
        }
        std::cout << "Read " << format_count(records, "record") << ": "
                  << (found.empty() ? "none" : format_count(found.size())) << " damaged.\n";
    }

    CacheArguments cache_;
};

}  // namespace

std::unique_ptr<Subcommand> make_verify() {
    return std::make_unique<Verify>();
}

}  // namespace datacache::tools
