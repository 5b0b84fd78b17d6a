#include <png.h>

#include <cmath>

#include "tests/dicom/decoding.hpp"

namespace datacache::testing {
namespace {

using Levels = std::vector<std::uint8_t>;

dicom::Picture picture_of(const DicomBuilder& builder, const dicom::DrawOptions& options = {}) {
    const std::string bytes = builder.file();
    const dicom::File file = open_bytes(bytes);
    const std::string frame = frame_of(file, 0);
    return dicom::draw(dicom::parse_metadata(to_metadata(file.geometry())).value(),
                       std::as_bytes(std::span{frame}), options);
}

DicomBuilder grey_row(const std::vector<std::int16_t>& values) {
    return DicomBuilder{}
        .image(static_cast<std::uint16_t>(values.size()), 1, 16)
        .word(tag::is_signed, 1)
        .pixels(bytes_of(values));
}

TEST_CASE("a frame's metadata has a fixed form") {
    const dicom::FrameGeometry geometry{
        .rows = 512,
        .columns = 256,
        .element = ElementType::int16,
        .bits_stored = 12,
        .display = {0.1, -1024, dicom::Window{40, 400}, {-2, 2, {0, 1, 2, 253, 254, 255}}}};
    const std::string text =
        "dicom-frame/1 rows=512 columns=256 samples=1 type=int16[] bits=12 photometric=monochrome2 slope=0.1 "
        "intercept=-1024 window_center=40 window_width=400 palette_first=-2 palette_values=2 "
        "palette=000102fdfeff";

    CHECK(to_metadata(geometry) == text);
    CHECK(dicom::parse_metadata(text) == geometry);
    CHECK(dicom::parse_metadata(text + " later=1") == geometry);

    for (const auto& [good, bad] : {std::pair{"frame/1", "frame/2"},
                                    {"rows=512", "rows=0"},
                                    {"rows=512", "rows=70000"},
                                    {"rows=512", "row=512"},
                                    {"int16[]", "mesh"},
                                    {"slope=0.1", "slope=nan"},
                                    {"fdfeff", "fdfe"},
                                    {"fdfeff", "fdfeXX"}}) {
        std::string changed = text;
        CHECK_FALSE(
            dicom::parse_metadata(changed.replace(changed.find(good), std::string_view{good}.size(), bad)));
    }
    CHECK_FALSE(dicom::parse_metadata(""));
}

TEST_CASE("grey is rescaled, then windowed") {
    DicomBuilder file = grey_row({0, 436, 486, 563, 2000});
    file.set(0x0028'1050, "DS", "0\\500").set(0x0028'1051, "DS", "256\\10");
    file.set(0x0028'1052, "DS", "-1000").set(0x0028'1053, "DS", "2");

    CHECK(picture_of(file).samples == Levels{0, 0, 100, 254, 255});
    CHECK(picture_of(file, {.window = dicom::Window{-872, 256}}).samples == Levels{0, 255, 255, 255, 255});
    CHECK(picture_of(file.set(tag::photometric, "CS", "MONOCHROME1")).samples == Levels{255, 255, 155, 1, 0});
}

TEST_CASE("an enhanced image's window comes from its shared functional groups") {
    const std::string window =
        DicomBuilder{}.set(0x0028'1050, "DS", "128").set(0x0028'1051, "DS", "256").data_set();
    const std::string shared = DicomBuilder{}.items(0x0028'9132, "SQ", {window}).data_set();
    CHECK(picture_of(grey_row({10, 20}).items(0x5200'9229, "SQ", {shared})).samples == Levels{10, 20});
}

TEST_CASE("with no window, grey spans the frame's finite values") {
    CHECK(picture_of(grey_row({-10, 0, 40})).samples == Levels{0, 51, 255});
    CHECK(picture_of(grey_row({7, 7})).samples == Levels{0, 0});

    const std::string floats = bytes_of<float>({NAN, 0.25F, INFINITY, 0.5F});
    CHECK(picture_of(DicomBuilder{}.image(4, 1, 32).set(0x7FE0'0008, "OF", floats)).samples ==
          Levels{0, 0, 255, 255});
}

TEST_CASE("colour is drawn as RGB") {
    DicomBuilder file;
    file.image(1, 1, 16).colour("RGB").pixels(bytes_of<std::uint16_t>({65535, 257, 0}));
    CHECK(picture_of(file).samples == Levels{255, 1, 0});

    file.image(2, 1, 8).colour("YBR_FULL").pixels(bytes_of<std::uint8_t>({76, 85, 255, 90, 128, 128}));
    CHECK(picture_of(file).samples == Levels{254, 0, 0, 90, 90, 90});
}

TEST_CASE("a palette is applied in drawing, and not to the frame") {
    // Long enough for DCMTK to leave it in the file until it is asked for.
    std::vector<std::uint16_t> rising(4096);
    for (std::size_t i = 0; i < rising.size(); ++i) {
        rising[i] = static_cast<std::uint16_t>(i * 16);
    }
    DicomBuilder file = grey_row({0, 100 + 2048, 9000});
    file.set(tag::photometric, "CS", "PALETTE COLOR")
        .set(0x0028'1101, "US", bytes_of<std::uint16_t>({4096, 100, 16}));
    file.set(0x0028'1201, "OW", bytes_of(rising)).set(0x0028'1202, "OW", std::string(4096, 'A'));
    file.set(0x0028'1203, "OW", bytes_of(std::vector<std::uint16_t>(4096, 7)));

    CHECK(frames_of(file) == Frames{bytes_of<std::int16_t>({0, 2148, 9000})});
    CHECK(picture_of(file).samples == Levels{0, 'A', 7, 128, 'A', 7, 255, 'A', 7});
}

TEST_CASE("a large frame is reduced by averaging") {
    const dicom::Picture picture = picture_of(grey_row({0, 100, 255, 255, 30}), {.max_side = 3});
    CHECK(picture.width == 3);
    CHECK(picture.height == 1);
    CHECK(picture.samples == Levels{50, 255, 30});
}

TEST_CASE("a picture survives PNG") {
    const std::uint32_t channels = GENERATE(1U, 3U);
    const std::string bytes = noise(std::size_t{7} * 5 * channels, 1);
    dicom::Picture picture{7, 5, channels, {bytes.begin(), bytes.end()}};
    const std::string png = encode_png(picture);

    png_image image{};
    image.version = PNG_IMAGE_VERSION;
    REQUIRE(png_image_begin_read_from_memory(&image, png.data(), png.size()) != 0);
    CHECK(image.width == 7);
    Levels read(PNG_IMAGE_SIZE(image));
    REQUIRE(png_image_finish_read(&image, nullptr, read.data(), 0, nullptr) != 0);
    CHECK(read == picture.samples);

    picture.samples.pop_back();
    CHECK_ERROR(invalid_argument, encode_png(picture));
}

}  // namespace
}  // namespace datacache::testing
