#include <iostream>

#include <datacache/dicom.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

class Forget final : public Subcommand {
public:
    Usage describe() override {
        return {"forget",
                "Take all that is known of a study out of a cache directory",
                "Its frames, volumes, file records and listings go, with the cached searches that mention\n"
                "it, and none of their bytes stays in any file. The file system or the device may still\n"
                "hold them, unless the directory is encrypted. The exit status is 3 if no item was of the\n"
                "study; what is left of items that were removed earlier goes all the same.\n\n"
                "Example:\n"
                "  datacache forget cache 1.2.840.1",
                {cache_.positional_directory(), cache_.operand("STUDY_UID", "The studies to forget", true),
                 cache_.directory(), cache_.key_file(), cache_.config()}};
    }

    Exit run(Format format) override {
        const std::vector<std::string> uids = cache_.operands();
        if (uids.empty()) {
            throw UsageError{"name the STUDY_UID to forget"};
        }

        const std::unique_ptr<DataCache> opened = cache_.open_to_change();
        DataCache& cache = *opened;
        std::uint64_t removed = 0;
        std::uint64_t not_found = 0;
        for (const std::string& uid : uids) {
            const std::uint64_t count = dicom::forget_study(cache, uid);
            removed += count;
            if (count == 0) {
                print_error("there is no study '" + uid + "'");
                ++not_found;
            }
        }
        cache.close();

        if (format == Format::json) {
            print(Json::object({{"removed", removed}, {"not_found", not_found}}));
        } else {
            std::cout << "Forgot " << format_count(removed, "item") << ".\n";
        }
        return not_found == 0 ? Exit::success : Exit::not_found;
    }

private:
    CacheArguments cache_;
};

}  // namespace

std::unique_ptr<Subcommand> make_forget() {
    return std::make_unique<Forget>();
}

}  // namespace datacache::tools
