#include <datacache/config.hpp>

#include <algorithm>
#include <cstdlib>
#include <fstream>

#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;
using namespace std::string_literals;
namespace fs = std::filesystem;

namespace {

/// A current folder, a home and variables of the test's own.
class Surroundings {
public:
    Surroundings() {
        fs::current_path(root.path());
        set("XDG_CONFIG_HOME", root.path() / "home");
    }

    ~Surroundings() {
        fs::current_path(previous_folder_);
        for (const std::string& name : variables_) {
            ::unsetenv(name.c_str());
        }
    }

    void set(const std::string& name, const std::string& value) {
        variables_.push_back(name);
        ::setenv(name.c_str(), value.c_str(), 1);
    }

    fs::path write(const fs::path& name, const std::string& bytes) const {
        fs::path path = root.path() / name;
        fs::create_directories(path.parent_path());
        std::ofstream{path, std::ios::binary} << bytes;
        return path;
    }

    [[nodiscard]] std::string refusal(const std::string& bytes) const {
        write("bad.toml", bytes);
        const std::optional<Error> error = error_of([] { return load_options("bad.toml"); });
        return error ? error->what() : "accepted";
    }

    TempDirectory root;

private:
    fs::path previous_folder_ = fs::current_path();
    std::vector<std::string> variables_;
};

ConfigValue value_of(const Configuration& configuration, std::string_view key) {
    return *std::ranges::find(configuration.values, key, &ConfigValue::key);
}

/// From Latin-1, whose bytes are the first 256 characters.
std::string widened(const std::string& text, std::size_t width, bool big_endian) {
    std::string wide(text.size() * width, '\0');
    for (std::size_t index = 0; index < text.size(); ++index) {
        wide[index * width + (big_endian ? width - 1 : 0)] = text[index];
    }
    return wide;
}

}  // namespace

TEST_CASE("every option reads back from the text that describes it") {
    const Surroundings here;
    const Options unusual{.memory_limit = (384 << 20) + 1,
                          .directory = "/var/cache/viewer",
                          .disk_quota = std::uint64_t{5} << 30U,
                          .memory_fraction = 0.1,
                          .memory_high_mark = 0.8,
                          .memory_low_mark = 0.6,
                          .max_items = 77,
                          .allocation_timeout = 1234ms,
                          .pool_idle_time = 90min,
                          .keep_footprint_small = true,
                          .watch_pressure = false,
                          .eviction = Eviction::adaptive,
                          .min_free_disk = 1 << 30,
                          .disk_high_mark = 0.7,
                          .disk_low_mark = 0.5,
                          .read_only = true,
                          .io = Io::portable,
                          .layout = Layout::blocked,
                          .blocked_file_size = 3 << 19,
                          .compression = Compression::zstd,
                          .trace_file = "/tmp/trace",
                          .load_threads = 3,
                          .io_threads = 0,
                          .shared = true,
                          .shared_timeout = 2500ms,
                          .retention = 72h,
                          .page_cache = PageCache::bypass};
    const std::vector<ConfigValue> wanted = describe_options(unusual);
    std::string file;
    for (const ConfigValue& value : wanted) {
        file += value.key + " = '" + value.text + "'\n";
    }

    const std::vector<ConfigValue> defaults = describe_options({});
    const std::vector<ConfigValue> read = describe_options(load_options(here.write("all.toml", file)));
    for (std::size_t index = 0; index < wanted.size(); ++index) {
        INFO(wanted[index].key);
        CHECK((read[index].value == wanted[index].value));
        CHECK((read[index].value != defaults[index].value));
    }
}

TEST_CASE("values may be written as TOML's own types, or as people type them") {
    const Surroundings here;
    const Options options = load_options(here.write("etc/a.toml", R"(
        memory_limit = "384M"
        disk_quota = 4_000_000_000
        min_free_disk = 1e9
        memory_fraction = "10%"
        disk_high_mark = 1
        allocation_timeout = 0.25
        watch_pressure = "No"
        keep_footprint_small = true
        io = "AUTO"
        directory = "cache"
    )"));

    CHECK(options.memory_limit == 384 << 20);
    CHECK(options.disk_quota == 4'000'000'000);
    CHECK(options.min_free_disk == 1'000'000'000);
    CHECK(options.memory_fraction == 0.1);
    CHECK(options.allocation_timeout == 250ms);
    CHECK_FALSE(options.watch_pressure);
    CHECK(options.keep_footprint_small);
    CHECK(options.directory == here.root.path() / "etc" / "cache");
}

TEST_CASE("flags beat variables, which beat the file, which beats the defaults") {
    Surroundings here;
    here.write("home/datacache/datacache.toml", "max_items = 9");
    CHECK(load_options().max_items == 9);

    here.write("datacache.toml", "memory_limit = '1M'\ndisk_quota = '1G'\nlayout = 'common'");
    here.set("DATACACHE_MEMORY_LIMIT", "2M");
    here.set("DATACACHE_DISK_QUOTA", "2g");
    here.set("DATACACHE_LAYOUT", "");
    const Configuration configuration = load_configuration(
        {.defaults = {.eviction = Eviction::fifo}, .overrides = {{"memory_limit", "3072k", "--memory"}}});

    const auto shown = [&](const char* key) {
        return value_of(configuration, key).text + " from " + value_of(configuration, key).origin;
    };
    CHECK(shown("memory_limit") == "3 MiB from --memory");
    CHECK(shown("disk_quota") == "2 GiB from DATACACHE_DISK_QUOTA");
    CHECK(shown("layout") == "common from datacache.toml:3");
    CHECK(shown("eviction") == "fifo from default");
    CHECK(shown("max_items") == "unlimited from default");

    here.set("DATACACHE_CONFIG", here.write("named.toml", "max_items = 5"));
    CHECK(load_options().max_items == 5);
    CHECK(load_options(here.write("given.toml", "max_items = 6")).max_items == 6);
}

TEST_CASE("a file reads the same in any Unicode encoding, with any line ends or a legacy comment") {
    const Surroundings here;
    const std::string latin1 =
        "# Gr\xF6\xDF"
        "e\r\nmemory_limit = \"384M\" # caf\xE9\r\nio = \"portable\"\r\n";
    std::string old_mac = latin1;
    std::erase(old_mac, '\n');

    for (const std::string& bytes :
         {latin1, old_mac, latin1 + "\x1A", "\xEF\xBB\xBF" + latin1, "\xFF\xFE" + widened(latin1, 2, false),
          "\xFE\xFF" + widened(latin1, 2, true), widened(latin1, 2, false), widened(latin1, 2, true),
          "\xFF\xFE\0\0"s + widened(latin1, 4, false)}) {
        const Configuration configuration = load_configuration({.file = here.write("a.toml", bytes)});
        CHECK(configuration.options.memory_limit == 384 << 20);
        CHECK(value_of(configuration, "io").origin.ends_with("a.toml:3"));
    }

    const std::string wide_path = "\xFF\xFE" + widened("directory = '/caf\xE9'", 2, false);
    CHECK(load_options(here.write("a.toml", wide_path)).directory == "/caf\xC3\xA9");
    CHECK(load_options(here.write("a.toml", "")).memory_limit == 0);
}

TEST_CASE("a mistake is named, with its line") {
    Surroundings here;
    const auto [bytes, message] = GENERATE(table<const char*, const char*>({
        {"\nmemory_limt = 1", "bad.toml:2: 'memory_limt' is not an option: did you mean 'memory_limit'?"},
        {"quota = 1", "did you mean 'disk_quota'?"},
        {"\n\nmemory_limit = 'lots'", "bad.toml:3: memory_limit: 'lots' is not a size"},
        {"memory_limit = -1", "bad.toml:1: memory_limit: '-1' is not a size"},
        {"memory_limit = [1]", "not a list"},
        {"\nmemory_limit = 384M", "bad.toml:2: "},
        {"eviction = 'random'", "is not one of lru, fifo, lfu, size, none, adaptive"},
        {"disk_low_mark = 0.99", "at most 0.95"},
        {"memory_fraction = nan", "is not a part"},
        {"\nmemory_high_mark = 0.5", "bad.toml:2: memory_low_mark is above"},
        {"[cache]\nio = 'uring'", "under no [heading]"},
        {"directory = 'caf\xE9'", "bad.toml:1: directory: its value is in a legacy code page"},
    }));
    const std::string refusal = here.refusal(bytes);
    INFO(refusal);
    CHECK(refusal.find(message) != std::string::npos);
}

TEST_CASE("a bad variable, and a file that is missing or huge, are errors") {
    Surroundings here;
    CHECK_ERROR(io_error, load_options("absent.toml"));
    CHECK_ERROR(io_error, load_options(here.root.path()));
    CHECK_ERROR(too_large, load_options(here.write("huge.toml", std::string(2 << 20, '\n'))));

    here.set("DATACACHE_IO", "fast");
    CHECK(here.refusal("").starts_with("DATACACHE_IO: io: 'fast' is not one of"));
}

TEST_CASE("only a file that was chosen can name plug-ins") {
    const Surroundings here;
    const fs::path file = here.write("datacache.toml", "plugins = ['lib/mesh.so']");
    CHECK_ERROR(permission_denied, load_configuration());

    CHECK(load_configuration({.file = file}).plugins == std::vector{here.root.path() / "lib/mesh.so"});
    CHECK_ERROR(bad_plugin, load_options(file));
}
