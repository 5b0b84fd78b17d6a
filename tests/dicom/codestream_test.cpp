// Codestreams that disagree with their file's header.

#include <algorithm>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/encoders.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;
using Colour = std::array<std::uint8_t, 3>;

constexpr Colour red{200, 30, 30};
constexpr Colour red_as_ybr{81, 99, 213};
constexpr Colour white{255, 255, 255};

DicomBuilder colour_file(const std::string& codec, const std::string& photometric, Frames frames) {
    DicomBuilder file =
        DicomBuilder{codec}.image(8, 8, 8).colour(photometric).frames(static_cast<int>(frames.size()));
    frames.insert(frames.begin(), "");
    return file.items(tag::pixels, "OB", frames);
}

bool has_colour(const std::vector<std::uint8_t>& samples, std::size_t pixel, const Colour& colour) {
    return std::ranges::equal(std::span{samples}.subspan(3 * pixel, 3), colour,
                              [](int drawn, int wanted) { return std::abs(drawn - wanted) <= 2; });
}

bool draws_as(const DicomBuilder& file, const Colour& colour) {
    return has_colour(drawn_from_cache(file.file()), 0, colour);
}

/// Puts these segments in place of the application segment that follows the start of the image.
std::string with_segments(const std::string& jpeg, const std::string& segments) {
    REQUIRE((static_cast<std::uint8_t>(jpeg[3]) & 0xF0U) == 0xE0);
    return jpeg.substr(0, 2) + segments + jpeg.substr(4U + static_cast<std::uint8_t>(jpeg[5]));
}

const std::string jfif_segment = "\xFF\xE0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0"s;

std::string adobe_segment(char transform) {
    return "\xFF\xEE\0\x0E"
           "Adobe\0\x64\0\0\0\0"s +
           transform;
}

TEST_CASE("a lossy JPEG's own segments say what its colours are") {
    const std::string jpeg = encode(PlainImage{8, 8, red}, syntax::jpeg_baseline);
    const auto file = [&jpeg](const char* photometric, const std::string& segments) {
        return colour_file(syntax::jpeg_baseline, photometric, {with_segments(jpeg, segments)});
    };
    CHECK(draws_as(file("RGB", jfif_segment), red));
    CHECK(draws_as(file("RGB", adobe_segment(1)), red));
    CHECK(draws_as(file("YBR_FULL_422", adobe_segment(0)), red_as_ybr));
    CHECK(open_bytes(file("RGB", jfif_segment).file()).geometry().photometric ==
          dicom::Photometric::ybr_full);

    // With no segment, or two that disagree, the header decides.
    for (const std::string& segments : {""s, jfif_segment + adobe_segment(0)}) {
        CHECK(draws_as(file("RGB", segments), red_as_ybr));
        CHECK(draws_as(file("YBR_FULL", segments), red));
    }
}

TEST_CASE("a JFIF segment does not make a lossless image YCbCr") {
    const std::string jpeg = encode(PlainImage{8, 8, red}, syntax::jpeg_lossless);
    REQUIRE(jpeg.find("Adobe") == std::string::npos);
    const std::string marked = jpeg.substr(0, 2) + jfif_segment + jpeg.substr(2);
    CHECK(draws_as(colour_file(syntax::jpeg_lossless, "RGB", {marked}), red));
}

TEST_CASE("a JPEG 2000 image's transform or boxes say what its colours are") {
    CHECK(draws_as(
        colour_file(syntax::jpeg2000, "YBR_FULL", {encode(PlainImage{8, 8, red}, syntax::jpeg2000)}), red));
    CHECK(draws_as(colour_file(syntax::jpeg2000, "RGB", {encode_jp2(PlainImage{8, 8, red_as_ybr})}), red));
}

TEST_CASE("each frame of a file keeps the colour space of its own codestream") {
    const std::string jpeg = encode(PlainImage{8, 8, red}, syntax::jpeg_baseline);
    const std::string bytes =
        colour_file(syntax::jpeg_baseline, "RGB", {jpeg, with_segments(jpeg, "")}).file();
    CHECK(has_colour(drawn_from_cache(bytes, 0), 0, red));
    CHECK(has_colour(drawn_from_cache(bytes, 1), 0, red_as_ybr));
}

using Sizes = std::vector<std::pair<int, int>>;

DicomBuilder tiles(const std::string& codec, const Sizes& sizes) {
    Frames frames;
    for (const auto& [columns, rows] : sizes) {
        frames.push_back(encode(
            PlainImage{static_cast<std::uint16_t>(columns), static_cast<std::uint16_t>(rows), red}, codec));
    }
    return colour_file(codec, codec == syntax::jpeg_baseline ? "YBR_FULL" : "RGB", frames);
}

void check_padded(const DicomBuilder& file, const Sizes& sizes) {
    for (std::size_t frame = 0; frame < sizes.size(); ++frame) {
        const std::vector<std::uint8_t> samples = drawn_from_cache(file.file(), frame);
        int wrong = 0;
        for (int pixel = 0; pixel < 64; ++pixel) {
            const bool is_inside = pixel % 8 < sizes[frame].first && pixel / 8 < sizes[frame].second;
            wrong += has_colour(samples, static_cast<std::size_t>(pixel), is_inside ? red : white) ? 0 : 1;
        }
        CHECK(wrong == 0);
    }
}

TEST_CASE("a slide's small tiles are padded with white") {
    const std::string codec = GENERATE(syntax::jpeg_baseline, syntax::jpeg_ls, syntax::jpeg2000);
    CAPTURE(codec);
    const Sizes sparse{{3, 5}, {8, 8}};
    check_padded(tiles(codec, sparse).set(0x0048'0006, "UL", bytes_of<std::uint32_t>({11})), sparse);
    check_padded(tiles(codec, sparse).set(0x0008'0016, "UI", "1.2.840.10008.5.1.4.1.1.77.1.6"), sparse);

    // With no label, a slide shows itself by its grid.
    for (const Sizes& grid : {Sizes{{8, 8}, {3, 8}, {8, 8}, {3, 8}}, Sizes{{8, 8}, {8, 8}, {8, 2}, {8, 2}},
                              Sizes{{8, 8}, {8, 8}, {3, 8}, {8, 5}, {8, 5}, {3, 5}}}) {
        check_padded(tiles(codec, grid), grid);
    }
}

TEST_CASE("any other frame of the wrong size is damaged") {
    const std::string codec = GENERATE(syntax::jpeg_baseline, syntax::jpeg2000);
    for (const Sizes& sizes : {Sizes{{3, 8}}, Sizes{{8, 8}, {3, 8}}, Sizes(4, {3, 8}), Sizes(4, {8, 3}),
                               Sizes{{8, 8}, {8, 8}, {8, 8}, {3, 8}}, Sizes{{8, 8}, {8, 8}, {8, 8}, {8, 3}},
                               Sizes{{8, 8}, {3, 8}, {8, 8}, {4, 8}}}) {
        check_refused(tiles(codec, sizes), ErrorCode::damaged, "the header says 8 x 8 x 3");
    }
    check_refused(tiles(codec, {{9, 3}}).set(0x0048'0006, "UL", "abcd"), ErrorCode::damaged, "9 x 3");

    const auto grey = [](std::uint16_t columns) {
        return encode(GreyImage{columns, 8, 8, std::vector<std::int32_t>(columns * 8U)}, syntax::jpeg_ls);
    };
    check_refused(DicomBuilder{syntax::jpeg_ls}.image(8, 8, 8).frames(4).items(
                      tag::pixels, "OB", {"", grey(8), grey(4), grey(8), grey(4)}),
                  ErrorCode::damaged, "4 x 8");
}

TEST_CASE("a raised HighBit counts only if the codestream has room for the low bits") {
    const auto drawn = [](const GreyImage& image) {
        DicomBuilder file =
            DicomBuilder{syntax::jpeg2000}.image(2, 1, 16).word(tag::bits_stored, 12).word(0x0028'0102, 15);
        file.set(0x0028'1050, "DS", "128").set(0x0028'1051, "DS", "256");
        return drawn_from_cache(file.items(tag::pixels, "OB", {"", encode(image, syntax::jpeg2000)}).file());
    };
    CHECK(drawn({2, 1, 16, {10 * 16, 200 * 16}}) == std::vector<std::uint8_t>{10, 200});
    CHECK(drawn({2, 1, 12, {10, 200}}) == std::vector<std::uint8_t>{10, 200});
}

TEST_CASE("the public cases of odd codestreams read rightly") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    const std::vector<std::uint8_t> samples =
        drawn_from_cache(contents_of(*data / "cases" / "jfif-444-says-rgb.dcm"));
    for (std::size_t pixel = 0; pixel < samples.size() / 3; ++pixel) {
        REQUIRE(std::ranges::equal(std::span{samples}.subspan(3 * pixel, 3), red));
    }

    const std::string slide = contents_of(*data / "cases" / "edge-tiles.dcm");
    CHECK(frames_of(slide).size() == 4);
    CHECK(has_colour(drawn_from_cache(slide, 3), 9, white));
}

}  // namespace
}  // namespace datacache::testing
