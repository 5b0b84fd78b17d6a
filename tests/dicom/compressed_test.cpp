#include <random>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/encoders.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;

constexpr std::uint16_t image_columns = 21;
constexpr std::uint16_t image_rows = 17;

/// A ramp with some noise, which reaches the top of its range.
GreyImage grey_image(std::uint16_t precision, std::uint32_t seed) {
    std::mt19937 random{seed};
    GreyImage image{image_columns, image_rows, precision};
    const int top = (1 << precision) - 8;
    for (int i = 1; i <= image_columns * image_rows; ++i) {
        image.values.push_back(top * i / (image_columns * image_rows) + static_cast<int>(random() % 8));
    }
    return image;
}

template <class T>
std::string stored_as(const GreyImage& image) {
    return bytes_of(std::vector<T>{image.values.begin(), image.values.end()});
}

DicomBuilder compressed(const std::string& transfer_syntax, std::uint16_t bits,
                        std::vector<std::string> fragments, const std::string& table = "") {
    fragments.insert(fragments.begin(), table);
    return DicomBuilder{transfer_syntax}
        .image(image_columns, image_rows, bits)
        .items(tag::pixels, "OB", fragments);
}

TEST_CASE("every codec gives back frames of an odd size") {
    const std::string codec = GENERATE(syntax::rle, syntax::jpeg_lossless, syntax::jpeg_ls, syntax::jpeg2000);
    CAPTURE(codec);

    const GreyImage narrow = grey_image(8, 1);
    CHECK(frames_of(compressed(codec, 8, {encode(narrow, codec)})) ==
          Frames{stored_as<std::uint8_t>(narrow)});

    const GreyImage first = grey_image(16, 2);
    const GreyImage second = grey_image(12, 3);
    DicomBuilder file = compressed(codec, 16, {encode(first, codec), encode(second, codec)});
    const Frames both{stored_as<std::uint16_t>(first), stored_as<std::uint16_t>(second)};
    CHECK(frames_of(file) == both);
    CHECK(frames_of(file.frames(2)) == both);
    check_refused(file.frames(3), ErrorCode::damaged, "2 of 3 frames");
}

TEST_CASE("frames of several fragments are found, whatever the offset table says") {
    const std::string codec = GENERATE(syntax::jpeg_lossless, syntax::jpeg_ls, syntax::jpeg2000);
    CAPTURE(codec);

    Frames frames;
    std::vector<std::string> fragments;
    std::vector<std::uint32_t> offsets;
    std::uint32_t offset = 0;
    for (std::uint32_t frame = 0; frame < 3; ++frame) {
        const GreyImage image = grey_image(16, frame);
        const std::string bytes = encode(image, codec);
        frames.push_back(stored_as<std::uint16_t>(image));
        offsets.push_back(offset);
        for (std::size_t at = 0, length = 40 + 30 * frame; at < bytes.size(); at += length) {
            fragments.push_back(bytes.substr(at, length));
            offset += static_cast<std::uint32_t>(8 + (fragments.back().size() + 1) / 2 * 2);
        }
    }

    for (const std::string& table :
         {""s, bytes_of(offsets), bytes_of<std::uint32_t>({0}), bytes_of<std::uint32_t>({0, 0, 0}),
          bytes_of<std::uint32_t>({0, 6, 1U << 31U})}) {
        CHECK(frames_of(compressed(codec, 16, fragments, table).frames(3)) == frames);
    }
}

TEST_CASE("an extended offset table, an empty fragment or a missing delimiter does no harm") {
    const GreyImage image = grey_image(8, 1);
    const std::string bytes = encode(image, syntax::jpeg_ls);
    const Frames twice(2, stored_as<std::uint8_t>(image));

    DicomBuilder file = compressed(syntax::jpeg_ls, 8, {bytes, bytes}).frames(2);
    file.set(0x7FE0'0001, "OV", bytes_of<std::uint64_t>({0, bytes.size() + 8}));
    CHECK(frames_of(file) == twice);
    CHECK(frames_of(file.file().substr(0, file.file().size() - 8)) == twice);
    CHECK(frames_of(compressed(syntax::jpeg_ls, 8, {bytes, "", bytes}).frames(2)) == twice);
}

TEST_CASE("samples take the width of BitsAllocated, not the codestream's precision") {
    const std::string codec = GENERATE(syntax::jpeg_lossless, syntax::jpeg_ls, syntax::jpeg2000);
    CAPTURE(codec);

    GreyImage image = grey_image(8, 1);
    CHECK(frames_of(compressed(codec, 16, {encode(image, codec)})) ==
          Frames{stored_as<std::uint16_t>(image)});
    image.precision = 16;
    CHECK(frames_of(compressed(codec, 8, {encode(image, codec)})) == Frames{stored_as<std::uint8_t>(image)});
    check_refused(compressed(codec, 8, {encode(grey_image(16, 1), codec)}), ErrorCode::damaged,
                  "BitsAllocated");
}

TEST_CASE("PixelRepresentation decides the sign of a codestream's bits") {
    const std::string codec = GENERATE(syntax::rle, syntax::jpeg_lossless, syntax::jpeg_ls, syntax::jpeg2000);
    CAPTURE(codec);

    const GreyImage bits = grey_image(13, 1);
    GreyImage numbers = bits;
    numbers.is_signed = true;
    for (std::int32_t& value : numbers.values) {
        value -= value >= 4096 ? 8192 : 0;
    }

    DicomBuilder file = compressed(codec, 16, {encode(bits, codec)});
    CHECK(frames_of(file.word(tag::bits_stored, 13).word(tag::is_signed, 1)) ==
          Frames{stored_as<std::int16_t>(numbers)});
    if (codec == syntax::jpeg2000) {
        file = compressed(codec, 16, {encode(numbers, codec)});
        CHECK(frames_of(file) == Frames{stored_as<std::uint16_t>(bits)});
        CHECK(frames_of(file.word(tag::is_signed, 1)) == Frames{stored_as<std::int16_t>(numbers)});
    }
}

TEST_CASE("JPEG-LS of under 8 bits that DCMTK wrote, with thresholds of its own, decodes") {
    const GreyImage image = grey_image(7, 1);
    CHECK(frames_of(compressed(syntax::jpeg_ls, 8, {encode(image, syntax::jpeg_ls)})) ==
          Frames{stored_as<std::uint8_t>(image)});
}

TEST_CASE("JP2 boxes round a codestream are ignored") {
    const GreyImage image = grey_image(12, 1);
    const std::string boxed = encode_jp2(image);
    const Frames one{stored_as<std::uint16_t>(image)};
    CHECK(frames_of(compressed(syntax::jpeg2000, 16, {boxed})) == one);
    CHECK(frames_of(
              compressed(syntax::jpeg2000, 16, {boxed.substr(0, 60), boxed.substr(60), boxed}).frames(2)) ==
          Frames(2, one[0]));
}

TEST_CASE("1-bit RLE may hold a bit or a byte for each pixel") {
    const auto file = [](const std::string& segment) {
        const std::string frame = bytes_of<std::uint32_t>({1, 64}).append(56, '\0') + segment;
        return compressed(syntax::rle, 1, {frame}).image(5, 2, 1);
    };
    CHECK(frames_of(file("\x01\x05\x02")) == Frames{"\1\0\1\0\0\0\0\0\0\1"s});
    CHECK(frames_of(file("\xFC\x01\x80\xFC\x00"s)) == Frames{"\1\1\1\1\1\0\0\0\0\0"s});
}

TEST_CASE("a codestream that is cut short or of another size is damaged") {
    const std::string codec = GENERATE(syntax::rle, syntax::jpeg_lossless, syntax::jpeg_ls, syntax::jpeg2000);
    CAPTURE(codec);
    const std::string bytes = encode(grey_image(16, 1), codec);

    CHECK_ERROR(damaged, frames_of(compressed(codec, 16, {bytes.substr(0, bytes.size() * 3 / 4)})));
    CHECK_ERROR(damaged, frames_of(compressed(codec, 16, {noise(bytes.size(), 1)})));
    CHECK_ERROR(damaged, frames_of(compressed(codec, 16, {bytes}).word(tag::rows, image_rows + 1)));
    CHECK_ERROR(damaged, frames_of(compressed(codec, 16, {bytes}).colour("RGB")));

    const std::string file = compressed(codec, 16, {bytes}).file();
    check_refused(file.substr(0, file.size() - 20), ErrorCode::damaged, "truncated");
}

TEST_CASE("a file with changed bytes decodes or throws an Error") {
    const std::string codec = GENERATE(syntax::rle, syntax::jpeg_lossless, syntax::jpeg_ls, syntax::jpeg2000);
    const std::string whole = compressed(codec, 16, {encode(grey_image(12, 1), codec)}).file();

    std::mt19937 random{7};
    int refused = 0;
    for (int round = 0; round < 300; ++round) {
        std::string file = whole;
        for (int change = 0; change < 2; ++change) {
            file[128 + random() % (file.size() - 128)] = static_cast<char>(random());
        }
        refused += error_of([&] { return frames_of(file); }) ? 1 : 0;
    }
    CHECK(refused > 30);
}

}  // namespace
}  // namespace datacache::testing
