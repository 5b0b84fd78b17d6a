#include <algorithm>
#include <cstring>

#include <datacache/datacache.hpp>
#include <datacache/plugin.hpp>

#include "examples/mesh_plugin/mesh.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/fake_clock.hpp"
#include "tests/tools/command/command.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using namespace std::string_literals;

void put(DataCache& writer, const CacheId& id, std::size_t bytes, const ItemOptions& options = {}) {
    Owned<std::uint8_t[]> array = writer.alloc<std::uint8_t[]>(bytes);
    std::memset(array.data(), 'x', bytes);
    writer.add_persistent(id, std::move(array), options);
}

/// A directory with three items in two groups.
struct FilledCache : Command {
    FilledCache() {
        DataCache writer{options};
        put(writer, {"study", "a"}, 600 << 10, {.priority = Priority::high, .metadata = "shape"});
        put(writer, {"study", "b"}, 100);
        put(writer, {"atlas", "c", Persistence::eternal}, 200);
    }

    Options options{.memory_limit = 16 << 20, .directory = cache};
};

TEST_CASE_METHOD(Command, "help goes to standard output, and a mistake exits 2 with its cause") {
    const Run help = run({"--help"});
    CHECK(help.status == 0);
    CHECK(help.printed("sweep"));
    CHECK(run({"help", "sweep"}).printed("--quota SIZE"));
    CHECK(run({"--version"}).out.starts_with("datacache "));

    const std::vector<std::pair<std::vector<std::string>, std::string>> mistakes{
        {{}, "Usage"},
        {{"lss"}, "no subcommand 'lss'"},
        {{"ls", "--colour"}, "--colour"},
        {{"sweep", cache, "--quota", "lots"}, "--quota: disk_quota: 'lots' is not a size"},
        {{"stats", cache, "--io", "fast"}, "automatic, uring, portable"},
        {{"stats", cache, "--cache", cache}, "once"},
        {{"rm", cache}, "GROUP"},
        {{"rm", cache, "study", "--all"}, "--all"}};
    for (const auto& [arguments, words] : mistakes) {
        const Run mistake = run(arguments);
        CHECK(mistake.complained(words));
        CHECK(mistake.status == 2);
        CHECK(mistake.out.empty());
    }
}

TEST_CASE_METHOD(Command, "a directory that is not a cache is refused, and left as it was") {
    const fs::path photos = save(home / "photos" / "cat.jpg", "cat").parent_path();
    for (std::vector<std::string> arguments :
         {std::vector{"ls"s}, {"stats"s}, {"verify"s}, {"rm"s, "--all"s}, {"sweep"s}}) {
        arguments.insert(arguments.end(), {"--json", cache});
        const Run absent = run(arguments);
        CHECK(absent.complained("does not exist"));
        CHECK(absent.status == 1);
        CHECK(absent.json("/code") == R"("invalid_argument")");

        arguments.back() = photos;
        CHECK(run(arguments).complained("is not a cache directory"));
    }
    CHECK_FALSE(fs::exists(cache));
    CHECK(std::distance(fs::directory_iterator{photos}, {}) == 1);
}

TEST_CASE_METHOD(FilledCache, "ls lists items or groups") {
    const Run all = run({"ls", cache, "--json"});
    CHECK(all.status == 0);
    CHECK(all.json("/items/0/persistence") == R"("eternal")");
    CHECK(
        all.json("/items/1") ==
        R"({"expires_in_seconds":null,"group":"study","item":"a","metadata":"shape","persistence":"permanent",)"
        R"("priority":"high","size_bytes":614400,"type":"uint8[]"})");
    CHECK(all.json("/items/3").empty());
    CHECK(run({"ls", "--cache", cache, "--json"}).out == all.out);

    CHECK(run({"ls", "--cache", cache, "atlas"}).out ==
          " SIZE  TYPE     KEPT     EXPIRES  GROUP  ITEM\n"
          "200 B  uint8[]  eternal  never    atlas  c\n");
    CHECK(run({"ls", cache, "--groups", "--json"}).json("/groups/1") ==
          R"({"group":"study","items":2,"size_bytes":614500})");

    const Run none = run({"ls", cache, "other", "--json"});
    CHECK(none.status == 3);
    CHECK(none.json("/items") == "[]");
}

TEST_CASE_METHOD(Command, "ids of any bytes are listed safely, and can be removed") {
    {
        DataCache writer{{.memory_limit = 16 << 20, .directory = cache}};
        put(writer, {"\xFF\0"s, "\x1B[2J\"\n"}, 1);
    }
    CHECK(run({"ls", cache}).printed(R"(\xff\x00  \x1b[2J"\x0a)"));

    const Run listed = run({"ls", cache, "--json"});
    CHECK(listed.json("/items/0/group_hex") == R"("ff00")");
    CHECK(listed.json("/items/0/item") == R"("\u001b[2J\"\n")");

    CHECK(run({"rm", cache, "--hex", "ff00", "--json"}).number("/removed") == 1);
    CHECK(run({"ls", cache}).out.empty());
}

TEST_CASE_METHOD(FilledCache, "ls, stats and verify work beside a writer, and rm and sweep refuse") {
    DataCache writer{options};
    put(writer, {"study", "new"}, 10);
    writer.flush();

    CHECK(run({"ls", cache}).printed("new"));
    const Run stats = run({"stats", cache, "--json"});
    CHECK(stats.number("/items") == 4);
    CHECK(stats.number("/groups") == 2);
    CHECK(stats.number("/disk_bytes") >= 600 << 10);
    CHECK(stats.number("/eternal_bytes") >= 200);
    const Run verify = run({"verify", cache});
    CHECK(verify.status == 0);
    CHECK(verify.out == "Read 4 records: none damaged.\n");

    CHECK(run({"rm", cache, "study", "--json"}).json("/code") == R"("directory_in_use")");
    CHECK(run({"sweep", cache}).status == 1);
    CHECK(writer.contains({"study", "a"}));
}

TEST_CASE_METHOD(Command, "rm and sweep work beside a program that shares the directory") {
    DataCache running{{.memory_limit = 16 << 20, .directory = cache, .shared = true}};
    for (const char* group : {"a", "b", "c"}) {
        running.add_persistent({group, "1"}, running.alloc<std::byte[]>(200 << 10));
    }
    running.flush();
    const Registration hold = running.hold_group("b");

    CHECK(run({"rm", cache, "a", "--json"}).number("/removed") == 1);
    CHECK_FALSE(running.get<std::byte[]>({"a", "1"}));
    CHECK(run({"sweep", cache, "--quota", "300K", "--json"}).number("/swept") == 1);
    running.trim();
    CHECK(running.groups() == std::vector<std::string>{"b"});
}

TEST_CASE_METHOD(FilledCache, "verify names a damaged record, exits 1 and changes nothing") {
    const auto large =
        std::find_if(fs::recursive_directory_iterator{cache}, {}, [](const fs::directory_entry& entry) {
            return entry.is_regular_file() && entry.file_size() > 600 << 10;
        });
    REQUIRE(large != fs::recursive_directory_iterator{});
    const fs::path path = large->path();
    std::string bytes = contents_of(path);
    bytes[bytes.size() / 2] = 'y';
    save(path, bytes);

    const Run text = run({"verify", cache});
    CHECK(text.status == 1);
    CHECK(text.printed(path.filename().string()));
    const Run json = run({"verify", cache, "--json"});
    CHECK(json.status == 1);
    CHECK(json.json("/damaged/0/item") == R"("study/a")");
    CHECK(json.json("/damaged/1").empty());
    CHECK((contents_of(path) == bytes));
}

TEST_CASE_METHOD(FilledCache, "rm removes what is named, and no more") {
    const Run some = run({"rm", cache, "study", "b", "z", "--json"});
    CHECK(some.status == 3);
    CHECK(some.complained("no item 'z'"));
    CHECK(some.number("/removed") == 1);

    CHECK(run({"rm", "--cache", cache, "atlas"}).out == "Removed 1 item.\n");
    CHECK(DataCache{options}.groups() == std::vector{"study"s});
    CHECK(run({"rm", cache, "--all"}).out == "Removed 1 item.\n");
    CHECK(DataCache{options}.groups().empty());
}

TEST_CASE_METHOD(FilledCache, "sweep deletes what has expired, and keeps to a quota") {
    {
        const auto clock = std::make_shared<FakeClock>();
        clock->set_wall(std::chrono::floor<std::chrono::milliseconds>(std::chrono::system_clock::now() - 2h));
        DataCache writer{{.memory_limit = 16 << 20, .directory = cache, .clock = clock}};
        put(writer, {"old", "d"}, 10, {.expiry = 1h});
    }
    const Run plain = run({"sweep", cache, "--json"});
    CHECK(plain.number("/expired") == 1);
    CHECK(plain.number("/swept") == 0);
    CHECK(plain.number("/items") == 3);

    const Run tight = run({"sweep", cache, "--quota", "256K", "--json"});
    CHECK(tight.status == 0);
    CHECK(tight.number("/swept") >= 1);
    CHECK(tight.number("/disk_bytes") <= 256 << 10);
    CHECK(DataCache{options}.contains({"atlas", "c", Persistence::eternal}));
}

TEST_CASE_METHOD(FilledCache, "the command loads a plug-in, and lists its records") {
    {
        DataCache writer{options};
        load_plugin(writer, TEST_MESH_PLUGIN_PATH);
        writer.add_persistent({"shapes", "point"},
                              writer.alloc<Mesh>(Mesh{.vertices = {{1, 2, 3}}, .triangles = {}}));
    }

    const Run listed = run({"ls", "--plugin", TEST_MESH_PLUGIN_PATH, cache, "shapes"});
    CHECK(listed.status == 0);
    CHECK(listed.printed("point"));
    CHECK(listed.printed("example.mesh"));
}

TEST_CASE_METHOD(FilledCache, "a file that is not a plug-in is named") {
    const Run refused = run({"ls", "--plugin", save(home / "notes.so", "text"), cache, "--json"});
    CHECK(refused.complained("notes.so"));
    CHECK(refused.json("/code") == R"("bad_plugin")");
}

}  // namespace
}  // namespace datacache::testing
