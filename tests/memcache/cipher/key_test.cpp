// Which keys open a directory.

#include <thread>

#include "memcache/src/disk/encryption/key_file.hpp"
#include "memcache/src/disk/format/names.hpp"
#include "tests/memcache/disk/test_disk.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/directory_contents.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {
namespace {

/// Leaves the disk closed.
std::optional<std::string> read_with(TestDisk& disk, std::shared_ptr<const Cipher> key) {
    disk.options.cipher = std::move(key);
    std::optional<std::string> value = disk.get(numbered(0));
    disk.close();
    return value;
}

void write_with(TestDisk& disk, std::shared_ptr<const Cipher> key) {
    disk.options.cipher = std::move(key);
    disk.put(numbered(0), "value");
    disk.close();
}

TEST_CASE("a wrong, missing or needless key is refused, and changes nothing") {
    const auto keys = GENERATE(std::pair{1, 2}, std::pair{1, 0}, std::pair{0, 1});
    const auto key = [](int value) {
        return value == 0 ? nullptr : test_key(static_cast<unsigned char>(value));
    };
    TestDisk disk;
    write_with(disk, key(keys.first));
    const DirectoryContents before = read_directory(disk.path());

    disk.options.read_only = GENERATE(false, true);
    CHECK_ERROR(wrong_key, read_with(disk, key(keys.second)));
    CHECK(read_directory(disk.path()) == before);
    CHECK(read_with(disk, key(keys.first)) == "value");
}

TEST_CASE("a directory of the first format takes no key") {
    TestDisk disk;
    write_file(disk.path("v1/lock"), "");
    CHECK_ERROR(wrong_key, read_with(disk, test_key()));
    CHECK(read_directory(disk.path()).size() == 2);
}

TEST_CASE("a reader with a key makes nothing") {
    TestDisk disk;
    disk.options.read_only = true;
    CHECK_ERROR(wrong_key, read_with(disk, test_key()));
    CHECK_FALSE(std::filesystem::exists(disk.path()));
}

TEST_CASE("a damaged or lost key file is never replaced") {
    TestDisk disk;
    write_with(disk, test_key());
    const std::string sound = read_file(disk.path("encryption/key"));
    for (std::size_t at = 0; at < sound.size(); ++at) {
        std::string changed = sound;
        changed[at] = static_cast<char>(changed[at] ^ 1);
        write_file(disk.path("encryption/key"), changed);
        CHECK_ERROR(damaged, read_with(disk, test_key()));
    }

    std::filesystem::remove(disk.path("encryption/key"));
    CHECK_ERROR(wrong_key, read_with(disk, test_key()));
    CHECK_ERROR(wrong_key, read_with(disk, nullptr));
    write_file(disk.path("encryption/key"), sound);
    CHECK(read_with(disk, test_key()) == "value");
}

TEST_CASE("caches that open a new directory at once agree on its data key") {
    const TestDisk disk;
    std::array<Cipher::Digest, 4> seen{};
    {
        std::vector<std::jthread> threads;
        threads.reserve(seen.size());
        for (Cipher::Digest& digest : seen) {
            threads.emplace_back([&] {
                const auto files = platform::open_file_system(disk.path().string(), Io::portable);
                digest = disk::KeyFile{*files, {.cipher = test_key()}}.data_key()->mac({}, {});
            });
        }
    }
    CHECK(std::ranges::count(seen, seen[0]) == 4);
}

TEST_CASE("of two openers, with a key and without, never both get a new directory") {
    const bool first_has_key = GENERATE(false, true);

    // The second opens and closes before each operation of the first's opening in turn.
    for (int moment = 0, operations = 1; moment < operations; ++moment) {
        CAPTURE(first_has_key, moment);
        TestDisk disk;
        Options second = disk.options;
        second.file_system = nullptr;
        (first_has_key ? disk.options : second).cipher = test_key();

        bool second_opened = false;
        operations = 0;
        disk.files->set_hook([&](FileOperation, const std::string&) {
            if (operations++ == moment) {
                second_opened = !error_of([&] { return disk::open_store(second, mib, [] {}); });
            }
            return 0;
        });
        const bool first_opened = !error_of([&] { return &disk.store(); });
        disk.heal();
        CHECK(first_opened != second_opened);
    }
}

TEST_CASE("a directory that is emptied under a cache gets its key back") {
    TestDisk disk;
    disk.options.cipher = test_key();
    disk.put(numbered(1), "lost");
    std::filesystem::remove_all(disk.path("encryption"));
    std::filesystem::remove_all(disk.path(disk::version_path));

    SECTION("alone") {
        disk.put(numbered(0), "value");
        disk.close();
        CHECK_ERROR(wrong_key, read_with(disk, nullptr));
        CHECK(read_with(disk, test_key()) == "value");
    }
    SECTION("unless another cache has made it anew") {
        disk.open_beside(false)->close();
        CHECK_ERROR(wrong_key, disk.put(numbered(0), "value"));
    }
}

TEST_CASE("rekey changes which key opens a directory") {
    TestDisk disk;
    CHECK_ERROR(wrong_key, rekey(disk.path(), *test_key(1), *test_key(2)));
    write_with(disk, test_key(1));
    const DirectoryContents before = read_directory(disk.path());
    CHECK_ERROR(wrong_key, rekey(disk.path(), *test_key(3), *test_key(2)));
    CHECK(read_directory(disk.path()) == before);

    // A cache that is open goes on working.
    disk.put(numbered(1), "before");
    rekey(disk.path(), *test_key(1), *test_key(2));
    disk.put(numbered(0), "after");
    disk.close();
    CHECK_ERROR(wrong_key, read_with(disk, test_key(1)));
    CHECK(read_with(disk, test_key(2)) == "after");
    CHECK(disk.get(numbered(1)) == "before");
}

}  // namespace
}  // namespace datacache::testing
