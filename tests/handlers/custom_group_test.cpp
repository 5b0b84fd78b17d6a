// A group that implements ItemGroup itself, and keeps its objects in files of its own.

#include <atomic>
#include <fstream>
#include <string>

#include <datacache/datacache.hpp>

#include "tests/handlers/fixtures.hpp"
#include "tests/support/catch.hpp"

namespace datacache::testing {
namespace {

struct Report {
    std::string file_name;
    std::string body;
};

/// The cache's record holds only the file's name.
class ReportGroup final : public ItemGroup {
public:
    ReportGroup(std::filesystem::path folder, std::atomic<int>& alive)
        : folder_{std::move(folder)}, alive_{alive} {}

    [[nodiscard]] Abilities abilities() const override { return {.persistence = true}; }

    [[nodiscard]] std::size_t object_bytes(const void* object) const override {
        return sizeof(Report) + static_cast<const Report*>(object)->body.capacity();
    }

    [[nodiscard]] void* create_object() override {
        ++alive_;
        return new Report;
    }

    void destroy_object(void* object) noexcept override {
        delete static_cast<Report*>(object);
        --alive_;
    }

    void write_object(const void* object, Output& out) override {
        const auto& report = *static_cast<const Report*>(object);
        std::ofstream{folder_ / report.file_name} << report.body;
        out.write_sequence(report.file_name);
    }

    void read_object(void* object, Input& in, std::uint32_t /*version*/) override {
        auto& report = *static_cast<Report*>(object);
        in.read_sequence(report.file_name);
        std::ifstream file{folder_ / report.file_name};
        if (!std::getline(file, report.body, '\0')) {
            throw Error{ErrorCode::damaged, "the report's file is gone"};
        }
    }

private:
    std::filesystem::path folder_;
    std::atomic<int>& alive_;
};

class ReportHandler final : public ObjectHandler {
public:
    ReportHandler(std::filesystem::path folder, std::atomic<int>& alive)
        : ObjectHandler{"test.report", 1, typeid(Report)}, folder_{std::move(folder)}, alive_{alive} {}

    [[nodiscard]] std::unique_ptr<ItemGroup> create_group() const override {
        return std::make_unique<ReportGroup>(folder_, alive_);
    }

private:
    std::filesystem::path folder_;
    std::atomic<int>& alive_;
};

TEST_CASE("a group of one's own can do its own I/O") {
    const TempDirectory directory;
    const TempDirectory reports;
    std::atomic<int> alive = 0;
    const Options options =
        handler_options(directory, std::make_shared<ReportHandler>(reports.path(), alive));
    {
        DataCache cache{options};
        for (const std::string name : {"first", "second"}) {
            ++alive;
            cache.add_persistent({"reports", name},
                                 cache.adopt(std::make_unique<Report>(Report{name, "normal"})));
        }
    }
    CHECK(alive == 0);
    REQUIRE(std::filesystem::remove(reports.path() / "second"));

    Ref<Report> first;
    {
        DataCache cache{options};
        first = cache.get<Report>({"reports", "first"});
        CHECK_FALSE(cache.get<Report>({"reports", "second"}));
        CHECK(cache.stats().damaged == 1);
        CHECK_ERROR(unsupported, cache.edit<Report>({"reports", "first"}));
    }
    REQUIRE(first);
    CHECK(first->body == "normal");
    CHECK(alive == 1);

    first.reset();
    CHECK(alive == 0);
}

}  // namespace
}  // namespace datacache::testing
