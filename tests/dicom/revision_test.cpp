// Caches that release 0.1 filled. The metadata here is what it wrote.

#include <algorithm>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/encoders.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

constexpr std::string_view old_grey =
    "dicom-frame/1 rows=1 columns=2 samples=1 type=uint8[] bits=8 photometric=monochrome2 slope=1 "
    "intercept=0";

DicomBuilder rescaled_by_frame() {
    return DicomBuilder{}.image(2, 1, 8).pixels("\1\2").group(tag::per_frame_groups,
                                                              rescale_groups("2", "-5"));
}

struct OldCache {
    void store(const DicomBuilder& builder, std::string_view metadata) {
        const dicom::File file = dicom::File::open(save(path, builder.file()));
        id = file.frame_id(0);
        DataCache cache{options};
        cache.add_persistent_any(id, file.load(cache, 0).owned, {.metadata = std::string{metadata}});
    }

    TempDirectory temp;
    std::filesystem::path path = temp.path() / "image";
    Options options{.memory_limit = 16 << 20, .directory = temp.path() / "cache"};
    CacheId id;
};

TEST_CASE_METHOD(OldCache, "a frame that release 0.1 cached is a hit, and is described rightly") {
    const DicomBuilder grey = DicomBuilder{}.image(2, 1, 8).pixels("\1\2");
    const DicomBuilder file =
        GENERATE_COPY(rescaled_by_frame(), DicomBuilder{grey}.set(0x3004'000E, "DS", "0.5"),
                      DicomBuilder{grey}.group(0x0028'3000, table_item(1, 16, {50, 40})),
                      DicomBuilder{grey}.set(0x2050'0020, "CS", "INVERSE"),
                      DicomBuilder{grey}.word(tag::bits_stored, 7).word(0x0028'0102, 7),
                      DicomBuilder{grey}.set(0x0028'1053, "DS", "x"));
    store(file, std::string{old_grey} + " mine=7");
    const std::string right = to_metadata(dicom::File::open(path).geometry()) + " mine=7";
    REQUIRE_FALSE(right.starts_with(std::string{old_grey} + " mine"));

    SECTION("by its file") {
        DataCache cache{options};
        CHECK(dicom::File::open(path).get(cache, 0).metadata() == right);
        CHECK(cache.stats().loads == 0);
    }
    SECTION("by its id, once its file has been opened") {
        DataCache cache{options};
        static_cast<void>(dicom::File::open(path, cache));
        CHECK(cache.get_any(id).metadata() == right);
    }
    CHECK(DataCache{options}.info(id).value().metadata == right);
}

TEST_CASE_METHOD(OldCache, "a read-only cache gives the right description too") {
    store(rescaled_by_frame(), old_grey);
    options.read_only = true;
    DataCache cache{options};
    CHECK(dicom::modality_values(dicom::File::open(path, cache).get(cache, 0)) ==
          std::vector<double>{-3, -1});
    CHECK(cache.stats().loads == 0);
}

TEST_CASE_METHOD(OldCache,
                 "a colour space that release 0.1 got wrong is corrected, even if the file has gone") {
    const std::string jpeg = encode(PlainImage{8, 8, {200, 30, 30}}, syntax::jpeg_baseline);
    store(
        DicomBuilder{syntax::jpeg_baseline}.image(8, 8, 8).colour("RGB").items(tag::pixels, "OB", {"", jpeg}),
        "dicom-frame/1 rows=8 columns=8 samples=3 type=uint8[] bits=8 photometric=rgb slope=1 intercept=0");
    const dicom::File file = dicom::File::open(path);
    if (GENERATE(false, true)) {
        std::filesystem::remove(path);
    }
    DataCache cache{options};
    CHECK(dicom::parse_metadata(file.get(cache, 0).metadata()).value().photometric ==
          dicom::Photometric::ybr_full);
    CHECK(cache.stats().loads == 0);
}

TEST_CASE_METHOD(OldCache, "a frame whose study's UID was stored as UN moves to its study's group") {
    DicomBuilder builder = DicomBuilder{}.image(2, 1, 8).pixels("\1\2");
    save(path, builder.set(tag::study, "UN", "1.22").set(0x0028'1053, "UN", "3").file());
    DataCache cache{options};
    const dicom::File unknown = dicom::File::open(path);
    const CacheId former{"31", unknown.frame_id(0).item()};
    cache.add_persistent_any(former, unknown.load(cache, 0).owned, {.metadata = std::string{old_grey}});

    const dicom::File file = dicom::File::open(path, cache);
    CHECK(file.frame_id(0).group() == "1.22");
    CHECK(dicom::modality_values(file.get(cache, 0)) == std::vector<double>{3, 6});
    CHECK((cache.stats().loads == 0 && !cache.contains(former)));
}

TEST_CASE_METHOD(OldCache, "a file's record of release 0.1 gives its hash, and is replaced") {
    save(path, rescaled_by_frame().file());
    DataCache cache{options};
    const CacheId record{"dicom-files", path.native()};
    REQUIRE(eventually([&] {
        static_cast<void>(dicom::File::open(path, cache));
        return cache.contains(record);
    }));

    // Only an opener that does not hash the file again can report this hash.
    const std::string metadata = cache.info(record).value().metadata;
    const std::string stamp =
        metadata.substr(metadata.find(' '), metadata.find(" hash=") - metadata.find(' '));
    cache.add_persistent(
        record, cache.alloc<std::uint64_t[]>(0),
        {.metadata = "dicom-file/1" + stamp + " hash=abc frames=1 study=1.2.3 slope=1 intercept=0"});

    const dicom::File file = dicom::File::open(path, cache);
    CHECK(file.frame_id(0).item() == "abc-0");
    CHECK(file.geometry().display.slope == 2);
    CHECK(cache.info(record).value().metadata.starts_with("dicom-file/2 "));
}

}  // namespace
}  // namespace datacache::testing
