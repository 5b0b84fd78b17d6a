#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <thread>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_data.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

namespace fs = std::filesystem;

DicomBuilder slice(const std::string& two_pixels) {
    return DicomBuilder{}.image(2, 1, 8).pixels(two_pixels);
}

struct Study {
    [[nodiscard]] dicom::Catalog open(std::vector<fs::path> paths = {}) {
        paths.resize(std::max<std::size_t>(paths.size(), 1), folder);
        return dicom::open_series(paths, cache);
    }

    /// Every frame, with a bar after each series.
    [[nodiscard]] std::string play(const dicom::Catalog& catalog) {
        std::string pixels;
        for (const dicom::Series& series : catalog.series) {
            for (const dicom::File& file : series.files) {
                pixels += text_of(file.get(cache, 0).bytes());
            }
            pixels += '|';
        }
        return pixels;
    }

    /// A file is remembered only once its times could show a further change.
    void open_until_remembered(const fs::path& path) {
        REQUIRE(eventually([&] {
            static_cast<void>(dicom::File::open(path, cache));
            return cache.contains({"dicom-files", path.native()});
        }));
    }

    TempDirectory temp;
    fs::path folder = temp.path() / "study";
    DataCache cache{{.memory_limit = 16 << 20, .directory = folder / "cache"}};
};

std::size_t open_descriptors() {
    return static_cast<std::size_t>(std::distance(fs::directory_iterator{"/proc/self/fd"}, {}));
}

TEST_CASE_METHOD(Study, "slices are ordered along their normal, whatever their names and numbers") {
    const auto add = [this](const char* name, const char* position, const char* number) {
        DicomBuilder file = slice(name);
        file.set(tag::orientation, "DS", R"(1\0\0\0\0\-1)").set(tag::position, "DS", position);
        save(folder / name, file.set(tag::instance_number, "IS", number).file());
    };
    add("aa", R"(0\10.5\-7)", "2");
    add("bb", R"(0\-20\99)", "3");
    add("cc", R"(0\9\0)", "10");
    add("dd", R"(0\9\0)", "1");
    CHECK(play(open()) == "bbddccaa|");

    SECTION("but by their numbers if one has no plane") {
        save(folder / "ee", slice("ee").set(tag::instance_number, "IS", "4").file());
        CHECK(play(open()) == "ddaabbeecc|");
    }
}

TEST_CASE_METHOD(Study, "files in any folder are grouped into series, by series number") {
    const auto add = [this](const fs::path& path, const char* series, const char* number) {
        save(folder / path, slice(path.filename())
                                .set(tag::series, "UI", series)
                                .set(tag::series_number, "IS", number)
                                .file());
    };
    add("x/aa", "1.1", "10");
    add("x/bb", "1.2", "9");
    add("y/deep/cc", "1.1", "10");
    CHECK(play(open()) == "bb|aacc|");
    CHECK(play(open({folder / "x" / "aa", folder, folder / "y" / ".."})) == "bb|aacc|");
}

TEST_CASE_METHOD(Study, "what has no image is skipped, and what is bad fails alone") {
    const std::string good = slice("ok").file();
    save(folder / "good", good);
    save(folder / "report.dcm", DicomBuilder{}.file());
    save(folder / "README.txt", "A study.");
    save(folder / "._good.dcm", "macOS");
    save(folder / "cut", good.substr(0, good.size() - 1));
    save(folder / "empty.DCM", "");
    REQUIRE(::mkfifo((folder / "pipe").c_str(), 0600) == 0);
    fs::create_directory_symlink(folder, folder / "loop");
    fs::create_symlink("self", folder / "self");

    const dicom::Catalog catalog = open({folder, temp.path() / "absent", folder / "pipe"});
    CHECK(play(catalog) == "ok|");
    CHECK(catalog.skipped == 4);

    std::vector<std::string> failures;
    failures.reserve(catalog.failures.size());
    for (const dicom::Failure& failure : catalog.failures) {
        failures.push_back(failure.path.filename().string() + ": " + failure.cause);
    }
    CHECK(failures ==
          std::vector<std::string>{"cut: truncated: 1 of 2 bytes of pixel data are there",
                                   "empty.DCM: not a DICOM file", "self: Too many levels of symbolic links",
                                   "absent: No such file or directory", "pipe: not a regular file"});
}

TEST_CASE("an unreadable file is named as such") {
    const TempDirectory temp;
    const fs::path path = save(temp.path() / "secret", slice("ab").file());
    fs::permissions(path, fs::perms::none);

    const bool is_root = ::geteuid() == 0;
    if (is_root && ::seteuid(65534) != 0) {
        std::cout << "SKIPPED: root cannot become another user here\n";
        return;
    }
    CHECK_ERROR(permission_denied, dicom::File::open(path));
    REQUIRE((!is_root || ::seteuid(0) == 0));
}

TEST_CASE_METHOD(Study, "a frame is known by its file's content, not its path or UID") {
    const dicom::File original = dicom::File::open(save(folder / "a", slice("ab").file()), cache);
    const dicom::File copy = dicom::File::open(save(folder / "b", slice("ab").file()), cache);
    const dicom::File namesake = dicom::File::open(save(folder / "c", slice("xy").file()), cache);

    CHECK(original.frame_id(0).group() == "1.2.3");
    CHECK(original.frame_id(0).item() == "1586e64407ac688ed5625e335009c0f3-0");
    CHECK(text_of(original.get(cache, 0).bytes()) == "ab");
    CHECK(text_of(copy.get(cache, 0).bytes()) == "ab");
    CHECK(cache.stats().loads == 1);
    CHECK(text_of(namesake.get(cache, 0).bytes()) == "xy");

    CHECK(dicom::parse_metadata(copy.get(cache, 0).metadata()) == original.geometry());
    CHECK(dicom::draw(copy.get(cache, 0)).samples == std::vector<std::uint8_t>{0, 255});
    CHECK_ERROR(type_mismatch, dicom::draw(cache.add({"g", "i"}, cache.alloc<std::uint8_t[]>(2))));
}

TEST_CASE_METHOD(Study, "an unchanged file is opened from the cache's record of it") {
    const fs::path path = save(folder / "a", slice("ab").file());
    open_until_remembered(path);

    // Only an opener that believes the record can report this study.
    const CacheId record{"dicom-files", path.native()};
    std::string metadata = cache.info(record).value().metadata;
    cache.set_metadata(record, metadata.replace(metadata.find("study=1.2.3"), 11, "study=9.9"));
    CHECK(dicom::File::open(path, cache).study_uid() == "9.9");
    CHECK(play(open()) == "ab|");

    cache.set_metadata(record, "dicom-file/1 size=x");
    CHECK(dicom::File::open(path, cache).study_uid() == "1.2.3");
}

TEST_CASE_METHOD(Study, "a file replaced with its size and time kept is noticed") {
    const fs::path path = save(folder / "a", slice("ab").file());
    open_until_remembered(path);
    const fs::file_time_type time = fs::last_write_time(path);

    for (const std::string pixels : {"ab", "cd", "ef", "gh", "ab"}) {
        CHECK(play(open()).size() == 3);
        fs::last_write_time(save(path, slice(pixels).file()), time);
        CHECK(play(open()) == pixels + '|');
    }
}

TEST_CASE_METHOD(Study, "a file that changes after it is opened never lends its pixels to the old id") {
    const fs::path path = save(folder / "a", slice("ab").file());
    const dicom::File file = dicom::File::open(path, cache);

    save(path, slice("xy").file());
    CHECK_ERROR(version_conflict, file.get(cache, 0));
    CHECK_FALSE(cache.contains(file.frame_id(0)));

    save(path, slice("ab").file());
    CHECK(text_of(file.get(cache, 0).bytes()) == "ab");
}

TEST_CASE("threads decode one file at once, and leave no descriptor open") {
    const TempDirectory temp;
    const std::string all = noise(std::size_t{40} * 64 * 64, 1);
    const std::size_t descriptors = open_descriptors();
    const dicom::File file = dicom::File::open(save(
        temp.path() / "a", DicomBuilder{syntax::deflated}.image(64, 64, 8).frames(40).pixels(all).file()));

    std::vector<std::string> seen(4);
    {
        std::vector<std::jthread> threads;
        threads.reserve(seen.size());
        for (std::string& pixels : seen) {
            threads.emplace_back([&file, &pixels] {
                for (std::size_t frame = 0; frame < file.frames(); ++frame) {
                    pixels += frame_of(file, frame);
                }
            });
        }
    }
    CHECK(std::ranges::count(seen, all) == 4);
    CHECK(open_descriptors() == descriptors);
}

TEST_CASE("the public files have the right geometry and pixels, through one cache directory") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    auto answers = read_table(*data / "dicom" / "variety.tsv");
    for (auto& row : read_table(*data / "dicom" / "series.tsv")) {
        row["file"] = row.at("folder");
        answers.push_back(row);
    }
    REQUIRE(answers.size() > 80);

    const TempDirectory temp;
    DataCache cache{{.memory_limit = 32 << 20, .directory = temp.path()}};
    for (const auto& row : answers) {
        INFO(row.at("file"));
        const dicom::Catalog catalog =
            dicom::open_series(std::vector{*data / "dicom" / row.at("file")}, cache);
        CHECK(catalog.failures.empty());
        CHECK(catalog.skipped == (row.at("frames") == "0" ? 1 : 0));

        // The command's tests decode the large CT, on each engine.
        const bool decodes = row.at("file") != "ct-chest-jpegls";
        std::size_t frames = 0;
        std::uint32_t crc_sum = 0;
        for (const dicom::Series& series : catalog.series) {
            for (const dicom::File& file : series.files) {
                CHECK(file.transfer_syntax() == row.at("transfer_syntax"));
                CHECK(std::to_string(file.geometry().rows) == row.at("rows"));
                CHECK(std::to_string(file.geometry().columns) == row.at("columns"));
                CHECK(std::to_string(file.geometry().samples) == row.at("samples"));
                CHECK(array_type_name(file.geometry().element) == row.at("type") + "[]");
                frames += file.frames();
                for (std::size_t frame = 0; decodes && frame < file.frames(); ++frame) {
                    crc_sum += crc_of(text_of(file.get(cache, frame).bytes()));
                }
            }
        }
        CHECK(std::to_string(frames) == row.at("frames"));
        if (decodes && row.at("crc_sum") != "-") {
            CHECK(std::to_string(crc_sum) == row.at("crc_sum"));
        }
    }
}

}  // namespace
}  // namespace datacache::testing
