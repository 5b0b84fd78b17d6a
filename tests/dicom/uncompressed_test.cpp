#include <algorithm>

#include "tests/dicom/decoding.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;

std::string swapped(std::string bytes, std::size_t width) {
    bytes.resize((bytes.size() + width - 1) / width * width);
    for (auto sample = bytes.begin(); sample != bytes.end(); sample += static_cast<std::ptrdiff_t>(width)) {
        std::reverse(sample, sample + static_cast<std::ptrdiff_t>(width));
    }
    return bytes;
}

DicomBuilder four_pixels(const std::string& transfer_syntax = syntax::explicit_little) {
    return DicomBuilder{transfer_syntax}.image(2, 2, 8).pixels("abcd");
}

TEST_CASE("samples of every width read alike in every uncompressed syntax") {
    const std::string transfer_syntax =
        GENERATE(syntax::implicit_little, syntax::explicit_little, syntax::explicit_big, syntax::deflated);
    const std::size_t width = GENERATE(1U, 2U, 4U, 8U);
    CAPTURE(transfer_syntax, width);

    // Frames of an odd size: at 8 bits, the second begins in the middle of a big-endian word.
    const Frames frames{noise(15 * width, 1), noise(15 * width, 2), noise(15 * width, 3)};
    const std::string all = frames[0] + frames[1] + frames[2];
    const bool is_big = transfer_syntax == syntax::explicit_big;
    DicomBuilder file{transfer_syntax};
    file.image(5, 3, static_cast<std::uint16_t>(8 * width)).frames(3);
    file.set(tag::pixels, "OW", is_big ? swapped(all, std::max<std::size_t>(width, 2)) : all);

    CHECK(frames_of(file) == frames);
}

TEST_CASE("big-endian bytes are not swapped unless they lie in words") {
    CHECK(frames_of(four_pixels(syntax::explicit_big)) == Frames{"abcd"});
}

TEST_CASE("float and double pixel data keep their type") {
    const std::string floats = bytes_of<float>({1.5F, -2.25F});
    const std::string single = DicomBuilder{}.image(2, 1, 32).set(0x7FE0'0008, "OF", floats).file();
    CHECK(open_bytes(single).geometry().element == ElementType::float32);
    CHECK(frames_of(single) == Frames{floats});

    const std::string doubles = bytes_of<double>({1e300, -0.1});
    const std::string twice =
        DicomBuilder{syntax::explicit_big}.image(2, 1, 64).set(0x7FE0'0009, "OD", swapped(doubles, 8)).file();
    CHECK(open_bytes(twice).geometry().element == ElementType::float64);
    CHECK(frames_of(twice) == Frames{doubles});
}

TEST_CASE("unused high bits are cleared, or take the sign") {
    DicomBuilder file;
    file.image(3, 1, 16).word(tag::bits_stored, 12).pixels(bytes_of<std::uint16_t>({0xF001, 0x0FFF, 0x1800}));
    CHECK(frames_of(file) == Frames{bytes_of<std::uint16_t>({1, 0xFFF, 0x800})});
    CHECK(frames_of(file.word(tag::is_signed, 1)) == Frames{bytes_of<std::int16_t>({1, -1, -2048})});

    file.word(0x0028'0102, 15);  // HighBit: the twelve bits are at the top.
    CHECK(frames_of(file) == Frames{bytes_of<std::uint16_t>({0xF001, 0x0FFF, 0x1800})});
}

TEST_CASE("1-bit frames that end inside a byte are not misplaced") {
    Frames frames(5, std::string(9, '\0'));
    const std::string packed = noise(6, 4);
    for (std::size_t bit = 0; bit < 45; ++bit) {
        frames[bit / 9][bit % 9] = static_cast<char>(packed[bit / 8] >> (bit % 8) & 1);
    }
    CHECK(frames_of(DicomBuilder{}.image(3, 3, 1).frames(5).pixels(packed)) == frames);
}

TEST_CASE("planar colour is interleaved") {
    DicomBuilder file;
    file.image(3, 1, 8).colour("RGB").word(tag::planar, 1).frames(2).pixels("abcdefghiABCDEFGHI");
    CHECK(frames_of(file) == Frames{"adgbehcfi", "ADGBEHCFI"});

    file.image(2, 1, 16).colour("RGB").frames(1).pixels("aAbBcCdDeEfF");
    CHECK(frames_of(file) == Frames{"aAcCeEbBdDfF"});
}

TEST_CASE("uncompressed 4:2:2 is brought to full size") {
    DicomBuilder file;
    file.image(4, 1, 8).colour("YBR_FULL_422").frames(2).pixels("12br34BR56xy78XY");
    CHECK(frames_of(file) == Frames{"1br2br3BR4BR", "5xy6xy7XY8XY"});
    CHECK(open_bytes(file.file()).geometry().photometric == dicom::Photometric::ybr_full);

    SECTION("unless it is of full size already") {
        CHECK(frames_of(file.pixels("abcdefghijklABCDEFGHIJKL")) == Frames{"abcdefghijkl", "ABCDEFGHIJKL"});
    }
}

TEST_CASE("a file needs no preamble and no meta header") {
    const std::string transfer_syntax =
        GENERATE(syntax::implicit_little, syntax::explicit_little, syntax::explicit_big);
    const DicomBuilder file = four_pixels(transfer_syntax);

    CHECK(frames_of(file.data_set()) == Frames{"abcd"});
    CHECK(frames_of(file.meta_header() + file.data_set()) == Frames{"abcd"});
    CHECK(frames_of("DICM" + file.meta_header() + file.data_set()) == Frames{"abcd"});
    CHECK(frames_of(std::string(128, 'x') + "DICM" + file.data_set()) == Frames{"abcd"});
}

TEST_CASE("a meta header that misstates the encoding or its own length is overruled") {
    CHECK(frames_of(four_pixels().meta_header() + four_pixels(syntax::implicit_little).data_set()) ==
          Frames{"abcd"});

    std::string file = four_pixels().file();
    file[140] = 2;
    CHECK(frames_of(file) == Frames{"abcd"});
}

TEST_CASE("an icon is not taken for the image") {
    const std::string icon = DicomBuilder{}.image(1, 2, 8).pixels("zz").data_set();
    CHECK(frames_of(four_pixels().items(0x0088'0200, "SQ", {icon})) == Frames{"abcd"});
    CHECK(frames_of(DicomBuilder{}.items(0x0088'0200, "SQ", {icon})).empty());
}

TEST_CASE("per-frame attributes and private sequences before the pixels are stepped over") {
    const std::string inner =
        DicomBuilder{}.items(0x0020'9113, "SQ", {four_pixels().pixels("zzzz").data_set()}).data_set();
    DicomBuilder file = four_pixels();
    file.items(0x5200'9230, "SQ", {inner, inner});
    // In implicit VR, this length reads as the letters of a VR.
    file.items(0x7001'1001, "UN",
               {DicomBuilder{syntax::implicit_little}.set(0x7001'1002, "OB", noise(0x4242, 1)).data_set()});
    CHECK(frames_of(file) == Frames{"abcd"});
}

TEST_CASE("the pixel data decides the number of frames when the header understates it") {
    DicomBuilder file = four_pixels().pixels("abcdefghij");
    CHECK(frames_of(file) == Frames{"abcd", "efgh"});
    for (const char* const stated : {"", "0", "-3", "1", "x"}) {
        CHECK(frames_of(file.set(tag::frames, "IS", stated)) == Frames{"abcd", "efgh"});
    }
    CHECK(frames_of(DicomBuilder{}.image(1, 1, 8).pixels("a")) == Frames{"a"});

    check_refused(file.frames(3), ErrorCode::damaged, "2 of 3 frames");
    check_refused(file.frames(2'000'000'000), ErrorCode::damaged, "2 of 2000000000 frames");
}

TEST_CASE("the frames of a long deflated file read in any order") {
    constexpr std::size_t frame_bytes = std::size_t{512} * 512;
    Frames frames;
    std::string all;
    for (std::uint32_t i = 0; i < 14; ++i) {
        frames.push_back(noise(1000, i).append(frame_bytes - 1000, static_cast<char>(i)));
        all += frames.back();
    }
    const std::string bytes = DicomBuilder{syntax::deflated}.image(512, 512, 8).frames(14).pixels(all).file();

    const dicom::File file = open_bytes(bytes);
    for (const std::size_t frame : {13U, 0U, 6U, 7U, 5U, 12U, 1U, 13U}) {
        CHECK((frame_of(file, frame) == frames[frame]));
    }
}

TEST_CASE("absurd geometry is refused by name") {
    check_refused(four_pixels().word(tag::rows, 0), ErrorCode::damaged, "2 x 0");
    check_refused(four_pixels().word(tag::samples, 9), ErrorCode::unsupported, "SamplesPerPixel is 9");
    check_refused(four_pixels().word(tag::bits_allocated, 12), ErrorCode::unsupported, "BitsAllocated is 12");
    check_refused(four_pixels().image(65535, 65535, 64), ErrorCode::too_large, "2 GiB");
    check_refused(four_pixels().image(30000, 30000, 8), ErrorCode::damaged, "0 of 1 frames");
    check_refused(four_pixels("1.2.840.10008.1.2.4.102"), ErrorCode::unsupported, "H.264");
    check_refused(four_pixels("1.2.3.999"), ErrorCode::unsupported, "1.2.3.999");
}

TEST_CASE("sequences nested without end do not overflow the stack") {
    std::string file = DicomBuilder{}.file();
    for (int level = 0; level < 50'000; ++level) {
        file += "\x40\0\x30\xA7SQ\0\0\xFF\xFF\xFF\xFF\xFE\xFF\0\xE0\xFF\xFF\xFF\xFF"s;
    }
    check_refused(file, ErrorCode::too_large, "nested too deeply");
}

TEST_CASE("a file cut anywhere never yields a frame") {
    const std::string transfer_syntax =
        GENERATE(syntax::implicit_little, syntax::explicit_big, syntax::deflated);
    const std::string whole = four_pixels(transfer_syntax).file();

    // Only a cut exactly between two attributes leaves a valid file, which has no image.
    std::size_t valid = 0;
    for (std::size_t length = 132; length < whole.size(); ++length) {
        CAPTURE(transfer_syntax, length);
        const std::optional<ErrorCode> code =
            error_code_of([&] { return valid += frames_of(whole.substr(0, length)).empty() ? 1U : 100U; });
        CHECK(code.value_or(ErrorCode::damaged) == ErrorCode::damaged);
    }
    CHECK(valid <= 9);
    check_refused(whole.substr(0, whole.size() - 3), ErrorCode::damaged, "truncated");
}

TEST_CASE("other kinds of file are not DICOM") {
    for (const std::string& bytes : {""s, "a short note"s, std::string(4096, '\0'), noise(4096, 5),
                                     "\x89PNG\r\n\x1A\n"s + noise(200, 6)}) {
        check_refused(bytes, ErrorCode::type_mismatch, "not a DICOM file");
    }
}

TEST_CASE("a frame that does not exist, or a buffer of the wrong size, is an error") {
    const std::string bytes = four_pixels().file();
    const dicom::File file = open_bytes(bytes);
    std::vector<std::byte> buffer(5);

    CHECK_ERROR(invalid_argument, frame_of(file, 1));
    CHECK_ERROR(invalid_argument, file.frame_id(1));
    CHECK_ERROR(invalid_argument, file.decode(0, buffer));
}

TEST_CASE("a frame decodes without its file") {
    const dicom::ImageAttributes attributes{.rows = 1,
                                            .columns = 2,
                                            .samples_per_pixel = 3,
                                            .bits_allocated = 8,
                                            .is_planar = true,
                                            .photometric_interpretation = "RGB"};
    std::vector<std::byte> out(6);
    const auto decode = [&](const std::string& transfer_syntax, const std::string& bytes) {
        dicom::decode_frame(attributes, transfer_syntax, std::as_bytes(std::span{bytes}), out);
        return text_of(out);
    };

    CHECK(decode(syntax::explicit_little, "rRgGbB") == "rgbRGB");
    CHECK(decode("1.2.840.10008.1.2.8.1", deflate_bytes("123456")) == "135246");
    CHECK_ERROR(damaged, decode(syntax::explicit_little, "rRgG"));
    CHECK_ERROR(damaged, decode(syntax::explicit_little, "rRgGbBrRgGbB"));
}

}  // namespace
}  // namespace datacache::testing
