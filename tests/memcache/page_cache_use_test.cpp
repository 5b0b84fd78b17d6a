// Which reads of large arrays leave a copy in the system's page cache.

#include "tests/memcache/fixtures.hpp"

namespace datacache::testing {
namespace {

/// Counts the files that are told to bypass the page cache.
class DirectCount final : public platform::ForwardingFileSystem {
public:
    using ForwardingFileSystem::ForwardingFileSystem;

    std::unique_ptr<platform::File> open(const std::string& path, platform::OpenMode mode) override {
        std::unique_ptr<platform::File> file = ForwardingFileSystem::open(path, mode);
        return file ? std::make_unique<CountedFile>(std::move(file), direct_files) : nullptr;
    }

    std::atomic<int> direct_files{0};

private:
    class CountedFile final : public platform::ForwardingFile {
    public:
        CountedFile(std::unique_ptr<File> file, std::atomic<int>& count)
            : ForwardingFile{std::move(file)}, count_{&count} {}

        bool set_direct(bool direct) override {
            *count_ += direct ? 1 : 0;
            return ForwardingFile::set_direct(direct);
        }

    private:
        std::atomic<int>* count_;
    };
};

class MachineWith final : public PressureSource {
public:
    explicit MachineWith(std::uint64_t bytes) noexcept : bytes_{bytes} {}

    [[nodiscard]] std::uint64_t memory_limit_bytes() const override { return bytes_; }
    void start(std::function<void(Pressure)> /*on_change*/) override {}
    void stop() noexcept override {}

private:
    std::uint64_t bytes_;
};

}  // namespace

TEST_CASE("the page cache is used as the option, the machine's memory and its pressure say") {
    const Disk disk;
    const auto files = std::make_shared<DirectCount>(disk.files);
    Options options = disk.options(16 * mib);
    options.file_system = files;
    options.pressure_source = std::make_shared<MachineWith>(64 * mib);

    // A letter for each of three reads, and for one under pressure: buffered, or direct.
    std::string expected;
    SECTION("automatic") {
        expected = "dbbd";
    }
    SECTION("automatic, with little memory to spare") {
        options.pressure_source = std::make_shared<MachineWith>(24 * mib);
        expected = "dddd";
    }
    SECTION("automatic, in a shared directory") {
        options.shared = true;
        expected = "bbbd";
    }
    SECTION("use") {
        options.page_cache = PageCache::use;
        expected = "bbbb";
    }
    SECTION("bypass") {
        options.page_cache = PageCache::bypass;
        expected = "dddd";
    }

    DataCache cache{options};
    cache.add_persistent(id(0), make(cache, 200 * kib, 1));
    std::string reads;
    while (reads.size() < expected.size()) {
        cache.trim();
        if (reads.size() == 3) {
            cache.notify_pressure(Pressure::moderate);
        }
        files->direct_files = 0;
        CHECK(has_contents(cache.get<Bytes>(id(0)).span(), 200 * kib, 1));
        reads += files->direct_files != 0 ? 'd' : 'b';
    }
    CHECK(reads == expected);
}

}  // namespace datacache::testing
