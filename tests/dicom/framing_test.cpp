// Files whose elements, items or fragments are put together wrongly.

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/encoders.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;

const std::string open_item = "\xFE\xFF\0\xE0\xFF\xFF\xFF\xFF"s;
const std::string close_item = "\xFE\xFF\x0D\xE0\0\0\0\0"s;
const std::string close_sequence = "\xFE\xFF\xDD\xE0\0\0\0\0"s;
const std::string open_sequence = "\x08\0\x40\x11SQ\0\0\xFF\xFF\xFF\xFF"s;

std::string sized_item(const std::string& value) {
    return "\xFE\xFF\0\xE0"s + bytes_of<std::uint32_t>({static_cast<std::uint32_t>(value.size())}) + value;
}

DicomBuilder framed(const std::string& transfer_syntax = syntax::explicit_little) {
    return DicomBuilder{transfer_syntax}.image(2, 2, 8).pixels("abcd");
}

/// An empty offset table, and then each frame in pieces of 30 bytes.
std::vector<std::string> in_pieces(const Frames& encoded) {
    std::vector<std::string> fragments{""};
    for (const std::string& frame : encoded) {
        for (std::size_t at = 0; at < frame.size(); at += 30) {
            fragments.push_back(frame.substr(at, 30));
        }
    }
    return fragments;
}

GreyImage grey_of(const std::string& pixels) {
    GreyImage image{10, 10, 8};
    for (const char pixel : pixels) {
        image.values.push_back(static_cast<std::uint8_t>(pixel));
    }
    return image;
}

TEST_CASE("frames that should be one fragment each are found in several, with no offset table") {
    const std::string codec =
        GENERATE(as<std::string>{}, syntax::rle, "1.2.840.10008.1.2.1.98", "1.2.840.10008.1.2.8.1");
    const int count = GENERATE(1, 3);
    CAPTURE(codec, count);

    Frames frames;
    Frames encoded;
    for (int i = 0; i < count; ++i) {
        const std::string& pixels = frames.emplace_back(noise(100, static_cast<std::uint32_t>(i)));
        encoded.push_back(codec == syntax::rle    ? encode(grey_of(pixels), codec)
                          : codec.ends_with("98") ? pixels
                                                  : deflate_bytes(pixels));
    }
    DicomBuilder file = DicomBuilder{codec}.image(10, 10, 8).items(tag::pixels, "OB", in_pieces(encoded));
    CHECK(frames_of(file) == frames);
    CHECK(frames_of(file.frames(count)) == frames);
    check_refused(file.frames(count + 1), ErrorCode::damaged, " frames");
}

TEST_CASE("fragments may lack their offset table, or be closed as items are") {
    const std::string codec = GENERATE(syntax::rle, syntax::jpeg_lossless, syntax::jpeg2000);
    const std::string pixels = noise(100, 1);
    std::string bytes = encode(grey_of(pixels), codec);
    bytes.resize(bytes.size() + bytes.size() % 2);

    DicomBuilder file = DicomBuilder{codec}.image(10, 10, 8).frames(2);
    CHECK(frames_of(file.items(tag::pixels, "OB", {bytes, bytes})) == Frames(2, pixels));

    const std::string closed = sized_item(bytes) + close_item;
    file.raw(tag::pixels,
             "\xE0\x7F\x10\0OB\0\0\xFF\xFF\xFF\xFF"s + sized_item("") + closed + closed + close_sequence);
    CHECK(frames_of(file) == Frames(2, pixels));
}

TEST_CASE("of two meta headers, the first counts") {
    const std::string pixels = noise(100, 1);
    const DicomBuilder file = DicomBuilder{syntax::rle}.image(10, 10, 8).items(
        tag::pixels, "OB", {"", encode(grey_of(pixels), syntax::rle)});
    const std::string start = std::string(128, '\0') + "DICM";
    const std::string second =
        DicomBuilder{GENERATE(syntax::explicit_little, syntax::deflated)}.meta_header();

    for (const std::string& between : {""s, "DICM"s, start}) {
        std::string bytes = start + file.meta_header();
        bytes.append(between).append(second).append(file.data_set());
        CHECK(open_bytes(bytes).transfer_syntax() == syntax::rle);
        CHECK(frames_of(bytes) == Frames{pixels});
    }

    const std::string deflated = start + framed(syntax::deflated).meta_header();
    CHECK(frames_of(deflated + second + framed(syntax::deflated).data_set()) == Frames{"abcd"});
    CHECK(frames_of(deflated + deflate_bytes(second + framed(syntax::implicit_little).data_set())) ==
          Frames{"abcd"});
}

TEST_CASE("an item or a delimiter that is out of place is stepped over") {
    // It would change the image, if it were taken for part of the data set.
    const std::string rows = DicomBuilder::item().word(tag::rows, 1).data_set();
    const std::string stray =
        GENERATE_COPY(sized_item(rows), sized_item(""), open_item + rows + close_item, close_item,
                      close_sequence, open_sequence + open_item + rows + close_sequence,
                      open_sequence + open_item + rows + open_item + rows + close_item + close_sequence,
                      open_sequence + sized_item(rows) + close_item + close_sequence,
                      open_sequence + sized_item(rows) + close_sequence + close_sequence,
                      open_sequence + rows + close_sequence);

    for (const std::uint32_t before : {0x0008'1140U, 0x0028'0011U + 1, 0x7001'0000U}) {
        CAPTURE(stray, before);
        const DicomBuilder file = framed().raw(before, stray);
        CHECK(frames_of(file) == Frames{"abcd"});
        CHECK(open_bytes(file.file()).study_uid() == "1.2.3");
    }
}

TEST_CASE("an element of an explicit data set may have a blank VR, or none") {
    for (const std::string& element : {"\x09\0\1\x10??\2\0xy"s, "\x09\0\1\x10\0\0\2\0xy"s,
                                       "\x09\0\1\x10  \0\0"s, "\x09\0\1\x10\2\0\0\0xy"s}) {
        CHECK(frames_of(framed().raw(0x0009'1001, element)) == Frames{"abcd"});
    }
}

TEST_CASE("a study's UID makes the same group, however it is padded") {
    for (const std::string& uid : {"1.2.3 "s, " 1.2. 3\0"s, R"(1.2.3\4)"s}) {
        CHECK(open_bytes(framed().set(tag::study, "UI", uid).file()).frame_id(0).group() == "1.2.3");
    }
}

TEST_CASE("the public cases of broken framing read rightly") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    for (const char* const name : {"rle-in-fragments.dcm", "two-meta-groups.dcm", "stray-item.dcm"}) {
        CAPTURE(name);
        const Frames frames = frames_of(contents_of(*data / "cases" / name));
        REQUIRE(frames.size() == 1);
        CHECK(crc_of(frames[0]) == 2174525031);
    }
}

}  // namespace
}  // namespace datacache::testing
