#include <array>
#include <set>

#include "tests/memcache/forgetting/setting.hpp"
#include "tests/support/directory_contents.hpp"

namespace datacache::testing {
namespace {

using namespace std::chrono_literals;

const std::string study_uid = "1.2.840.99.1234567";
const std::string patient = "the pixels of Jane Doe";

/// Stretches of what the directory holds now that are too varied to turn up by chance, encrypted or not.
std::vector<std::string> samples_of(const DirectoryContents& contents) {
    constexpr std::size_t length = 32;
    std::vector<std::string> samples;
    for (const auto& [path, bytes] : contents) {
        for (std::size_t at = 640; at + length <= bytes.size() && !path.starts_with("encryption");
             at += 50'000) {
            const std::string sample = bytes.substr(at, length);
            if (std::set<char>{sample.begin(), sample.end()}.size() > 24) {
                samples.push_back(sample);
            }
        }
    }
    return samples;
}

TEST_CASE_METHOD(Setting, "no byte of a forgotten group is in any file, and the other groups stay") {
    CAPTURE(options.layout, options.cipher);
    std::optional<DataCache> cache{options};
    for (const Persistence persistence :
         {Persistence::permanent, Persistence::eternal, Persistence::temporary}) {
        add_marked(*cache, {study_uid, "/scans/Doe/small", persistence}, patient, 2 * kib);
        add_marked(*cache, {study_uid, "/scans/Doe/large", persistence}, patient, 130 * kib);
    }
    add_marked(*cache, {study_uid, "removed"}, patient, 70 * kib);
    add_marked(*cache, {study_uid, "expired"}, patient, 70 * kib, 1h);
    cache->flush();

    const DirectoryContents before = read_directory(disk.directory.path());
    std::vector<std::string> secrets = samples_of(before);
    REQUIRE(secrets.size() >= 8);
    for (const std::string& text : {study_uid, patient, std::string{"/scans/Doe"}}) {
        REQUIRE(where_is(before, text).empty() == (options.cipher != nullptr));
        secrets.push_back(text);
    }

    // Zeros, so that they have nothing in common with the samples.
    const auto add_other = [&](const char* item) {
        Owned<Bytes> array = cache->alloc<Bytes>(65 * kib);
        std::memset(array.data(), 0, array.size());
        std::memcpy(array.data(), item, std::strlen(item));
        cache->add_persistent({"other", item}, std::move(array));
        cache->flush();
    };
    add_other("first");
    add_marked(*cache, {study_uid, "/scans/Doe/large"}, patient, 100 * kib);
    add_other("second");
    cache->remove({study_uid, "removed"});
    clock->advance(2h);
    if (GENERATE(false, true)) {
        cache.reset();
        options.layout = Layout::automatic;
        cache.emplace(options);
    }
    add_marked(*cache, {study_uid, "unwritten"}, patient, kib);

    cache->forget_group(study_uid);
    const DirectoryContents after = read_directory(disk.directory.path());
    for (const std::string& secret : secrets) {
        CHECK(where_is(after, secret).empty());
    }
    CHECK(cache->groups() == std::vector<std::string>{"other"});
    cache->trim();
    CHECK(cache->get<Bytes>({"other", "first"})[0] == std::byte{'f'});
    CHECK(cache->get<Bytes>({"other", "second"})[0] == std::byte{'s'});
    CHECK(cache->verify([](const Damage& damage) { FAIL_CHECK(damage.cause); }) == 2);
}

TEST_CASE_METHOD(Setting, "purge leaves nothing of what was removed, replaced or has expired in a group") {
    CAPTURE(options.layout, options.cipher);
    DataCache cache{options};
    add_marked(cache, {"study", "removed"}, patient, 2 * kib);
    add_marked(cache, {"study", "expired"}, patient, 2 * kib, 1h);
    add_marked(cache, id(0), patient, 2 * kib);
    cache.flush();
    std::vector<std::string> secrets = samples_of(read_directory(disk.directory.path()));
    secrets.push_back(patient);

    // So many stay that no compaction is due.
    for (std::uint32_t number = 0; number < 40; ++number) {
        Owned<Bytes> array = cache.alloc<Bytes>(kib);
        std::memset(array.data(), static_cast<int>(number), kib);
        cache.add_persistent(id(number), std::move(array));
    }
    cache.remove({"study", "removed"});
    clock->advance(2h);

    cache.purge(std::array<std::string, 2>{"study", "absent"});
    const DirectoryContents after = read_directory(disk.directory.path());
    for (const std::string& secret : secrets) {
        CHECK(where_is(after, secret).empty());
    }
    cache.trim();
    for (std::uint32_t number = 0; number < 40; ++number) {
        CHECK(cache.get<Bytes>(id(number))[kib - 1] == static_cast<std::byte>(number));
    }
}

TEST_CASE_METHOD(Setting, "what a killed process left of a group is forgotten too") {
    const TempDirectory copy;
    {
        DataCache cache{options};
        add_marked(cache, {study_uid, "temporary", Persistence::temporary}, patient, 100 * kib);
        StreamWriter stream = cache.open_writer({study_uid, "unfinished"}, mib);
        stream.write(std::as_bytes(std::span{patient}));
        stream.write(make(cache, 600 * kib).span());
        cache.flush();
        std::filesystem::copy(disk.directory.path(), copy.path(), std::filesystem::copy_options::recursive);
    }
    std::vector<std::string> secrets = samples_of(read_directory(copy.path()));
    REQUIRE(secrets.size() >= 8);
    secrets.insert(secrets.end(), {study_uid, patient});

    options.directory = copy.path();
    options.file_system = nullptr;
    DataCache cache{options};
    cache.forget_group(study_uid);
    const DirectoryContents after = read_directory(copy.path());
    for (const std::string& secret : secrets) {
        CHECK(where_is(after, secret).empty());
    }
}

TEST_CASE_METHOD(Setting, "forgetting spares another group's open stream") {
    DataCache cache{options};
    add_marked(cache, {study_uid, "slice"}, patient, 100 * kib);
    const Owned<Bytes> value = make(cache, mib, 7);
    StreamWriter stream = cache.open_writer(id(0), mib);
    stream.write(value.span().first(700 * kib));
    cache.forget_group(study_uid);
    stream.write(value.span().subspan(700 * kib));
    stream.commit();
    CHECK(holds(cache.get_any(id(0)), mib, 7));
}

TEST_CASE_METHOD(Setting, "forgetting that the disk refuses is an error, and can be done again") {
    DataCache cache{options};
    add_marked(cache, {study_uid, "slice"}, patient, 100 * kib);
    cache.flush();
    disk.files->set_hook([](FileOperation operation, const std::string&) {
        return operation == FileOperation::write || operation == FileOperation::remove ? EIO : 0;
    });
    CHECK_ERROR(io_error, cache.forget_group(study_uid));

    disk.recover();
    cache.forget_group(study_uid);
    CHECK(where_is(read_directory(disk.directory.path()), patient).empty());

    options.read_only = true;
    CHECK_ERROR(read_only, DataCache{options}.forget_group(study_uid));
}

TEST_CASE("a cache with no disk forgets too") {
    DataCache cache{in_memory()};
    add_series(cache, 2, kib);
    cache.forget_group("study");
    CHECK(cache.groups().empty());
}

}  // namespace
}  // namespace datacache::testing
