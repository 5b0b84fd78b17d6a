#include "memcache/src/disk/shared/change_journal.hpp"
#include "tests/memcache/shared/shared_directory.hpp"
#include "tests/support/directory_contents.hpp"
#include "tests/support/test_key.hpp"

namespace datacache::testing {
namespace {

TEST_CASE_METHOD(
    SharedDirectory,
    "caches that share an encrypted directory follow each other, and its shared file has no id's hash") {
    Options keyed = options();
    keyed.cipher = GENERATE(true, false) ? test_keys().back() : nullptr;
    const bool has_key = keyed.cipher != nullptr;
    DataCache first{keyed};
    DataCache second{keyed};

    store(second, id(1), small_bytes, 1);
    store(second, id(2), small_bytes, 1);
    store(first, id(1), large_bytes, 2);
    CHECK(holds(second.get<Bytes>(id(1)), large_bytes, 2));
    CHECK(second.get_if_resident<Bytes>(id(2)));

    const std::uint64_t hash = disk::ChangeJournal::key_of(id(1).hash());
    const std::string_view hash_bytes{reinterpret_cast<const char*>(&hash), sizeof hash};
    CHECK(where_is(read_directory(temp.path()), hash_bytes).empty() == has_key);

    first.remove_group("study");
    first.flush();
    CHECK_FALSE(second.get<Bytes>(id(2)));
}

}  // namespace
}  // namespace datacache::testing
