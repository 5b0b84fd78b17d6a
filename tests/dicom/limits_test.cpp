// Small files that would take a great deal of memory or time.

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;

std::string repeated(const std::string& piece, std::size_t times) {
    std::string text = piece;
    while (text.size() < piece.size() * times) {
        text += text;
    }
    text.resize(piece.size() * times);
    return text;
}

/// A deflated image, with a sequence of undefined length that holds `content`.
std::string with_sequence(std::uint32_t sequence, const std::string& content) {
    const std::string start = bytes_of<std::uint16_t>(
        {static_cast<std::uint16_t>(sequence >> 16U), static_cast<std::uint16_t>(sequence)});
    DicomBuilder file = DicomBuilder{syntax::deflated}.image(2, 1, 8).pixels("ab");
    return file.raw(sequence, start + "SQ\0\0\xFF\xFF\xFF\xFF"s + content + "\xFE\xFF\xDD\xE0\0\0\0\0"s)
        .file();
}

TEST_CASE("a header with millions of items is refused") {
    const auto items = [](std::size_t count) { return repeated("\xFE\xFF\0\xE0\0\0\0\0"s, count); };
    CHECK(frames_of(with_sequence(0x0008'1140, items(500'000))) == Frames{"ab"});
    check_refused(with_sequence(0x0008'1140, items(4'200'000)), ErrorCode::too_large, "4,194,304 elements");
    check_refused(with_sequence(tag::per_frame_groups, items(1'100'000)), ErrorCode::too_large,
                  "1,048,576 items");
}

TEST_CASE("attributes that would fill the memory are refused") {
    const std::string rows = DicomBuilder::item().word(tag::rows, 1).data_set();
    check_refused(
        with_sequence(tag::shared_groups, "\xFE\xFF\0\xE0\xFF\xFF\xFF\xFF"s + repeated(rows, 1'000'000)),
        ErrorCode::too_large, "64 MiB");

    DicomBuilder file = DicomBuilder{syntax::implicit_little}.image(2, 1, 8).pixels("ab");
    check_refused(file.set(tag::position, "DS", std::string(4 << 20, '\\')), ErrorCode::too_large, "64 MiB");

    const std::string meta = repeated("\2\0\2\1OB\0\0\0\0\0\0"s, 2000);
    check_refused("DICM" + meta + file.data_set(), ErrorCode::too_large, "meta header");
}

TEST_CASE("values that would take long to convert are refused") {
    DicomBuilder file = DicomBuilder{syntax::implicit_little}.image(2, 1, 8).pixels("ab");
    check_refused(file.set(0x0008'103E, "LO", repeated("\x1B-A\xE9", 100'000)), ErrorCode::too_large,
                  "64 MiB");

    // Each frame's groups are within the limit, but not all of them together.
    const std::string groups =
        DicomBuilder::item().set(0x0020'9056, "SH", std::string(60'000, '\\')).data_set();
    const std::string item = "\xFE\xFF\0\xE0\xFF\xFF\xFF\xFF"s + groups + "\xFE\xFF\x0D\xE0\0\0\0\0"s;
    check_refused(with_sequence(tag::per_frame_groups, repeated(item, 600)), ErrorCode::too_large, "1 GiB");
}

TEST_CASE("a file of countless tiny frames is refused") {
    const std::string bytes = DicomBuilder{}.image(1, 1, 1).pixels(std::string(3 << 20, 'x')).file();
    CHECK_ERROR(too_large, open_bytes(bytes));
}

TEST_CASE("tags in any order are read") {
    std::string descending;
    for (std::uint32_t element = 0xFFFF; element > 0x1000; --element) {
        descending += bytes_of<std::uint16_t>({9, static_cast<std::uint16_t>(element)}) + "US\2\0\1\0"s;
    }
    DicomBuilder file = DicomBuilder{}.image(2, 1, 8).pixels("ab").raw(0x0009'0000, descending);
    file.raw(tag::rows, "").raw(0x7000'0000, DicomBuilder::item().word(tag::rows, 1).data_set());
    CHECK(frames_of(file) == Frames{"ab"});
}

/// A JPEG 2000 image of 2048 x 2048 with no data. Its style is that of a COD segment, from Scod on.
DicomBuilder empty_jpeg2000(const std::string& style, const std::string& in_tile = "",
                            const std::string& tile_side = "\0\0\x08\0"s) {
    const std::string side = "\0\0\x08\0"s;
    const std::string origin(8, '\0');
    std::string bytes =
        "\xFF\x4F\xFF\x51\0\x29\0\0"s + side + side + origin + tile_side + tile_side + origin + "\0\1\7\1\1"s;
    bytes += "\xFF\x52\0"s + static_cast<char>(2 + style.size()) + style + "\xFF\x5C\0\4\x40\x40"s;
    bytes += "\xFF\x90\0\x0A\0\0\0\0\0"s + static_cast<char>(15 + in_tile.size()) + "\0\1"s + in_tile +
             "\xFF\x93\0\xFF\xD9"s;
    return DicomBuilder{syntax::jpeg2000}.image(2048, 2048, 8).items(tag::pixels, "OB", {"", bytes});
}

TEST_CASE("a JPEG 2000 image that is divided absurdly finely is refused") {
    const std::string usual = "\0\0\0\1\0\0\4\4\0\1"s;
    const std::string tiny_precincts = "\1\0\0\1\0\0\4\4\0\1\0"s;
    CHECK(frames_of(empty_jpeg2000(usual)).size() == 1);
    CHECK(frames_of(empty_jpeg2000("\1\0\0\1\0\0\2\2\0\1\x44"s)).size() == 1);

    check_refused(empty_jpeg2000(tiny_precincts), ErrorCode::too_large, "4194304 code blocks");
    check_refused(empty_jpeg2000("\0\0\0\1\0\0\0\0\0\1"s), ErrorCode::too_large, "code blocks");
    check_refused(empty_jpeg2000("\1\0\xFF\xFF\0\0\4\4\0\1\x55"s), ErrorCode::too_large, "packets");
    check_refused(empty_jpeg2000(usual, "", "\0\0\0\x09"s), ErrorCode::too_large, "tiles");

    // A tile, or a component of one, can have a style of its own.
    check_refused(empty_jpeg2000(usual, "\xFF\x52\0\x0D"s + tiny_precincts), ErrorCode::too_large,
                  "code blocks");
    check_refused(empty_jpeg2000(usual, "\xFF\x53\0\x0A\0\1\0\4\4\0\1\0"s), ErrorCode::too_large,
                  "code blocks");
}

TEST_CASE("the public cases that were costly are refused or read") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    check_refused(contents_of(*data / "cases" / "tiny-precincts.dcm"), ErrorCode::too_large, "code blocks");
    check_refused(contents_of(*data / "cases" / "empty-items.dcm"), ErrorCode::too_large, "elements");
    CHECK(frames_of(contents_of(*data / "cases" / "descending-tags.dcm")).size() == 1);
}

}  // namespace
}  // namespace datacache::testing
