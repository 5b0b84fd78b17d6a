#include <iostream>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/key_file.hpp"

namespace datacache::tools {
namespace {

class Rekey final : public Subcommand {
public:
    Usage describe() override {
        return {"rekey",
                "Change the key of an encrypted cache directory",
                "The directory's data key is encrypted anew, and no item is rewritten. So this does not\n"
                "revoke a data key that has leaked, as one has if somebody holds the old key and an old\n"
                "copy of the directory. After a crash, one of the two keys opens the directory.\n\n"
                "Example:\n"
                "  datacache rekey cache --key-file old.key --new-key-file new.key",
                {cache_.positional_directory(), cache_.directory(), cache_.key_file(),
                 key_file_option("--new-key-file", "The key that is to open it from now on", new_key_),
                 cache_.config()}};
    }

    Exit run(Format format) override {
        const Options options = cache_.existing_cache(false);
        if (!options.cipher || !new_key_) {
            throw UsageError{"give the present key with --key-file, and the new one with --new-key-file"};
        }
        if (options.read_only) {
            throw Error{ErrorCode::read_only, "the cache is configured to be read-only"};
        }
        rekey(options.directory, *options.cipher, *new_key_);

        if (format == Format::json) {
            print(Json::object({{"rekeyed", true}}));
        } else {
            std::cout << "The directory now opens with the new key only.\n";
        }
        return Exit::success;
    }

private:
    CacheArguments cache_;
    std::shared_ptr<const Cipher> new_key_;
};

}  // namespace

std::unique_ptr<Subcommand> make_rekey() {
    return std::make_unique<Rekey>();
}

std::shared_ptr<const Cipher> cipher_with(std::span<const std::byte> key) {
    return make_cipher(key);
}

}  // namespace datacache::tools
