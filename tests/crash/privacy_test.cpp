// What a power cut leaves of a change of key, and of a group that has been forgotten.

#include <cstring>

#include <datacache/datacache.hpp>

#include "memcache/src/disk/encryption/key_file.hpp"
#include "tests/crash/power_cut_file_system.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {
namespace {

struct LoggedDirectory {
    static void add_filled(DataCache& cache, const CacheId& id, char value) {
        Owned<std::byte[]> array = cache.alloc<std::byte[]>(5000);
        std::memset(array.data(), value, array.size());
        cache.add_persistent(id, std::move(array));
    }

    TempDirectory temp;
    std::shared_ptr<PowerCutFileSystem> files =
        std::make_shared<PowerCutFileSystem>(temp.path() / "cache", Io::automatic);
    Options options{.memory_limit = 8 << 20,
                    .directory = temp.path() / "cache",
                    .watch_pressure = false,
                    .blocked_file_size = 256 << 10,
                    .file_system = files};
};

TEST_CASE_METHOD(LoggedDirectory, "a power cut brings back no byte of a group that has been forgotten") {
    options.layout = GENERATE(Layout::distinct, Layout::common, Layout::blocked);
    DataCache cache{options};
    add_filled(cache, {"1.2.840.99", "slice"}, 'J');
    add_filled(cache, {"other", "slice"}, 'o');
    cache.flush();

    const auto survives = [&] {
        const ChangeLog log = files->log();
        bool found = false;
        for (const auto& file : log.after_crash(log.now(), Survival::nothing).image()) {
            const std::string all = file.first + file.second.bytes;
            found |= all.find("1.2.840.99") != std::string::npos || all.find("JJJJJJJJ") != std::string::npos;
        }
        return found;
    };
    REQUIRE(survives());
    cache.forget_group("1.2.840.99");
    CHECK_FALSE(survives());
}

#ifdef DATACACHE_HAS_CIPHER
TEST_CASE_METHOD(LoggedDirectory,
                 "after a power cut at any moment of a rekey, exactly one of the keys opens") {
    const CacheId id{"study", "slice"};
    options.cipher = test_key(1);
    {
        DataCache cache{options};
        add_filled(cache, id, 'J');
    }
    const Moment start = files->now();
    disk::rewrap_data_key(*files, *test_key(1), *test_key(2));
    const ChangeLog log = files->log();

    options.file_system = nullptr;
    options.directory = temp.path() / "after";
    const auto opens_with = [&](unsigned char key) {
        options.cipher = test_key(key);
        try {
            return static_cast<bool>(DataCache{options}.get_any(id));
        } catch (const Error& error) {
            CHECK(error.code() == ErrorCode::wrong_key);
            return false;
        }
    };
    for (Moment moment = start; moment <= log.now(); ++moment) {
        for (const Survival survival :
             {Survival::nothing, Survival::names, Survival::some, Survival::everything}) {
            CAPTURE(moment, survival);
            std::filesystem::create_directories(options.directory);
            write_image(log.after_crash(moment, survival).image(), options.directory);
            const bool is_old = opens_with(1);
            CHECK(opens_with(2) != is_old);
            CHECK_FALSE((is_old && moment == log.now()));

            rekey(options.directory, *test_key(is_old ? 1 : 2), *test_key(3));
            CHECK(opens_with(3));
        }
    }
}
#endif

}  // namespace
}  // namespace datacache::testing
