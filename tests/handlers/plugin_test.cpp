#include <dlfcn.h>
#include <sys/stat.h>

#include <cstdlib>
#include <fstream>
#include <iterator>
#include <sstream>
#include <string>
#include <thread>

#include <datacache/datacache.hpp>
#include <datacache/plugin.hpp>

#include "examples/mesh_plugin/mesh.hpp"
#include "tests/handlers/fixtures.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/child_process.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

bool is_loaded(const char* library) {
    void* const handle = ::dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
    return handle != nullptr && ::dlclose(handle) == 0;
}

std::string file_contents(const fs::path& path) {
    std::ostringstream contents;
    contents << std::ifstream{path, std::ios::binary}.rdbuf();
    return contents.str();
}

/// Checks that loading fails as a bad plug-in, with a message that names the file and the cause.
void check_refused(const fs::path& path, const std::string& cause) {
    const std::optional<Error> error = error_of([&] { return load_plugin(path); });
    REQUIRE(error);
    const std::string message = error->what();
    INFO(message);
    CHECK(error->code() == ErrorCode::bad_plugin);
    CHECK(message.find(path.string()) != std::string::npos);
    CHECK(message.find(cause) != std::string::npos);
}

void check_contents_refused(const std::string& contents, const std::string& cause) {
    const TempDirectory directory;
    std::ofstream{directory.path() / "plugin.so", std::ios::binary} << contents;
    check_refused(directory.path() / "plugin.so", cause);
}

std::ptrdiff_t thread_count() {
    return std::distance(fs::directory_iterator{"/proc/self/task"}, fs::directory_iterator{});
}

TEST_CASE("a plug-in's objects are pooled, stored and edited") {
    const TempDirectory directory;
    const CacheId id{"shapes", "triangle"};
    {
        DataCache cache{handler_options(directory, nullptr)};
        load_plugin(cache, TEST_MESH_PLUGIN_PATH);
        load_plugin(cache, TEST_MESH_PLUGIN_PATH);
        cache.add_persistent(id, cache.alloc<Mesh>(Mesh{.vertices = {{1, 2, 3}}, .triangles = {}}));

        Edit<Mesh> mesh = cache.edit<Mesh>(id);
        mesh->triangles.push_back({0, 0, 0});
        mesh.release_modified();
    }

    DataCache cache{handler_options(directory, load_plugin(TEST_MESH_PLUGIN_PATH).at(0))};
    const Ref<Mesh> mesh = cache.get<Mesh>(id);
    REQUIRE(mesh);
    CHECK(mesh.type() == "example.mesh");
    CHECK(mesh->vertices == std::vector<std::array<float, 3>>{{1, 2, 3}});
    CHECK(mesh->triangles.size() == 1);
}

TEST_CASE("a plug-in stays loaded until its last object goes") {
    Ref<Mesh> pinned;
    Owned<Mesh> owned;
    std::weak_ptr<const ObjectHandler> handler;
    {
        DataCache cache{{.memory_limit = 8 << 20, .handlers = load_plugin(TEST_MESH_PLUGIN_PATH)}};
        handler = cache.options().handlers.at(0);
        pinned = cache.add({"shapes", "empty"}, cache.alloc<Mesh>());
        owned = cache.alloc<Mesh>();
    }

    CHECK(pinned.is<Mesh>());
    pinned.reset();
    CHECK(is_loaded(TEST_MESH_PLUGIN_PATH));

    std::thread{[&] { owned.reset(); }}.join();
    CHECK_FALSE(is_loaded(TEST_MESH_PLUGIN_PATH));
    CHECK(handler.expired());
}

TEST_CASE("what a plug-in throws can be read after it is unloaded") {
    const std::optional<Error> error = error_of([] {
        DataCache cache{{.memory_limit = 8 << 20, .handlers = load_plugin(TEST_FAULTY_PLUGIN_PATH)}};
        cache.add({"g", "negative"}, cache.alloc<double>(-1.0));
    });

    CHECK_FALSE(is_loaded(TEST_FAULTY_PLUGIN_PATH));
    REQUIRE(error);
    CHECK(error->code() == ErrorCode::handler_failed);
    CHECK(std::string{error->what()}.find("the plug-in's own fault") != std::string::npos);
}

TEST_CASE("a plug-in that fails to start is unloaded") {
    ::setenv("FAULTY_PLUGIN_FAILS_TO_START", "1", 1);
    check_refused(TEST_FAULTY_PLUGIN_PATH, "the plug-in's own fault");
    ::unsetenv("FAULTY_PLUGIN_FAILS_TO_START");

    CHECK_FALSE(is_loaded(TEST_FAULTY_PLUGIN_PATH));
}

TEST_CASE("a plug-in with another ABI is refused before any of its code runs") {
    const std::string other = GENERATE("version 0", "version 1, libother");
    std::string library = file_contents(TEST_FAULTY_PLUGIN_PATH);
    library.replace(library.find(DATACACHE_PLUGIN_ABI), other.size(), other);

    ::unsetenv("FAULTY_PLUGIN_RAN");
    check_contents_refused(library, "its ABI is \"" + other);
    CHECK(std::getenv("FAULTY_PLUGIN_RAN") == nullptr);

    CHECK(load_plugin(TEST_FAULTY_PLUGIN_PATH).size() == 1);
    CHECK(std::getenv("FAULTY_PLUGIN_RAN") != nullptr);
}

TEST_CASE("what is not a plug-in is refused with the cause") {
    const TempDirectory directory;
    check_refused(directory.path() / "absent.so", "No such file");
    check_refused("", "");
    check_refused(directory.path(), "directory");
    check_refused(directory.path() / "$LIB" / "plugin.so", "would expand");
    check_refused(TEST_CACHE_MODULE_PATH, "not a DataCache plug-in");

    REQUIRE(::mkfifo((directory.path() / "pipe").c_str(), 0600) == 0);
    check_refused(directory.path() / "pipe", "not supported");

    check_contents_refused("", "not a shared library");
    check_contents_refused("some text", "not a shared library");

    std::string library = file_contents(TEST_MESH_PLUGIN_PATH);
    check_contents_refused(library.substr(0, 20), "cut short");
    check_contents_refused(library.substr(0, 4096), "cut short");
    library[4] ^= 3;  // Between 32 and 64 bits.
    check_contents_refused(library, "another kind of processor");
}

TEST_CASE("a bare file name is a file in the current folder, and is not searched for") {
    const TempDirectory directory;
    fs::copy_file(TEST_MESH_PLUGIN_PATH, directory.path() / "libm.so.6");
    const fs::path previous = fs::current_path();
    fs::current_path(directory.path());

    CHECK(load_plugin("libm.so.6").at(0)->name() == "example.mesh");
    check_refused("libc.so.6", "No such file");
    fs::current_path(previous);
}

TEST_CASE("the library can be loaded late, unloaded and loaded again, and leaves no thread", "[native]") {
    const TempDirectory directory;
    std::thread{[] {}}.join();  // A sanitizer starts a thread of its own along with the first.
    const std::ptrdiff_t threads_before = thread_count();

    for (int run = 1; run <= 3; ++run) {
        void* const module = ::dlopen(TEST_CACHE_MODULE_PATH, RTLD_NOW | RTLD_LOCAL);
        REQUIRE(module != nullptr);
        const auto count_runs = reinterpret_cast<int (*)(const char*)>(::dlsym(module, "count_runs"));
        CHECK(count_runs(directory.path().c_str()) == run);

        // A thread that used the library ends after it has gone.
        Gate unloaded;
        std::thread user{[&] {
            count_runs(TempDirectory{}.path().c_str());
            unloaded.pass();
        }};
        unloaded.await_arrival();
        CHECK(::dlclose(module) == 0);
        CHECK_FALSE(is_loaded(TEST_CACHE_MODULE_PATH));
        unloaded.open();
        user.join();

        CHECK(eventually([&] { return thread_count() <= threads_before; }));

        // A fork handler that outlived the library would crash here.
        CHECK(ChildProcess{[] { return 0; }}.wait() == 0);
    }
}

}  // namespace
}  // namespace datacache::testing
