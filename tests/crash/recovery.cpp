#include "tests/crash/recovery.hpp"

#include <algorithm>
#include <filesystem>
#include <mutex>

namespace datacache::testing {
namespace {

std::string listing_faults(DataCache& cache, const Contents& contents) {
    std::string faults;
    for (std::size_t i = 0; i < contents.size(); ++i) {
        const CacheId& id = script_ids()[i];
        const std::vector<CacheId> listed = cache.items(id.group());
        if (std::count(listed.begin(), listed.end(), id) != (contents[i].present ? 1 : 0)) {
            faults += "items() and get() disagree about " + to_string(id) + '\n';
        }
    }
    return faults;
}

std::string leftovers_in(const std::filesystem::path& directory) {
    std::string faults;
    for (const auto& entry : std::filesystem::recursive_directory_iterator{directory}) {
        const std::string name = entry.path().filename();
        if (name.ends_with("@temp") || name.ends_with(".dcpart")) {
            faults += "left over: " + entry.path().string() + '\n';
        }
    }
    return faults;
}

}  // namespace

Recovery recover(Options options) {
    std::mutex mutex;
    std::string background_errors;
    options.on_error = [&](const Error& error) {
        const std::lock_guard lock{mutex};
        background_errors += std::string{"in the background: "} + error.what() + '\n';
    };

    Recovery recovery{.contents = Contents(script_ids().size())};
    try {
        DataCache cache{options};
        recovery.contents = contents_of(cache);

        cache.wait_for_scan();
        cache.trim();
        if (contents_of(cache) != recovery.contents) {
            recovery.faults += "the scan changed what get() returns\n";
        }
        recovery.faults += listing_faults(cache, recovery.contents);

        // An interrupted write is not damage.
        cache.verify([&](const Damage& damage) {
            recovery.faults += "damaged: " + damage.path + " " + damage.item + ": " + damage.cause + '\n';
        });
        cache.close();
    } catch (const Error& error) {
        recovery.faults += std::string{"thrown: "} + error.what() + '\n';
    }

    recovery.faults += background_errors + leftovers_in(options.directory);
    return recovery;
}

}  // namespace datacache::testing
