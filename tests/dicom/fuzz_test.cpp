// Seeded, so that a failure can be repeated. It is of most use under the sanitizers.

#include <random>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/encoders.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;

DicomBuilder enhanced_seed(const std::string& encoding) {
    const auto item = [&encoding] { return DicomBuilder::item(encoding); };
    const std::string groups =
        item()
            .group(0x0020'9113, item().set(tag::position, "DS", R"(1\2\3)"))
            .group(0x0028'9145, item().set(0x0028'1053, "DS", "2"))
            .group(
                0x0028'9132,
                item().group(0x0028'3010,
                             item().set(0x0028'3002, "US", "\2\0\0\0\x10\0"s).set(0x0028'3006, "OW", "abcd")))
            .data_set();
    DicomBuilder file{encoding};
    file.image(2, 2, 8).frames(2).pixels("abcdefgh").set(0x0008'0005, "CS", "\\ISO 2022 IR 87");
    file.set(0x0008'103E, "LO", "a\x1B$B;3\x1B(B").set(tag::orientation, "DS", R"(1\0\0\0\1\0)");
    file.set(tag::shared_groups, "SQ", "").items(tag::per_frame_groups, "SQ", {groups, groups});
    return file.items(0x0009'1001, "UN",
                      {DicomBuilder::item(syntax::implicit_little).word(0x0009'1002, 1).data_set()});
}

std::vector<std::string> fuzz_seeds() {
    std::vector<std::string> seeds;
    for (const std::string& encoding :
         {syntax::explicit_little, syntax::implicit_little, syntax::explicit_big}) {
        seeds.push_back(enhanced_seed(encoding).file());
    }
    for (const std::string& codec : {syntax::rle, syntax::jpeg_baseline, syntax::jpeg2000}) {
        const std::string whole = encode(PlainImage{4, 4, {9, 8, 7}}, codec);
        const std::string narrow = encode(PlainImage{3, 4, {9, 8, 7}}, codec);
        DicomBuilder file = DicomBuilder{codec}.image(4, 4, 8).colour("RGB").frames(4);
        seeds.push_back(
            file.items(tag::pixels, "OB", {"", whole.substr(0, 40), whole.substr(40), narrow, whole, narrow})
                .file());
    }
    return seeds;
}

/// Changes bytes, and cuts, repeats and inserts pieces of framing, at even offsets as elements are.
void mutate(std::string& bytes, std::size_t first, std::mt19937& random) {
    static const std::vector<std::string> pieces{"\xFE\xFF\0\xE0\xFF\xFF\xFF\xFF"s,
                                                 "\xFE\xFF\0\xE0\x08\0\0\0"s,
                                                 "\xFE\xFF\x0D\xE0\0\0\0\0"s,
                                                 "\xFE\xFF\xDD\xE0\0\0\0\0"s,
                                                 "\xFF\xFF\xFF\xFF"s,
                                                 "\xFE\xFF\xFF\x7F"s,
                                                 "\0\0\0\0"s,
                                                 "SQ"s,
                                                 "UN"s,
                                                 "FD"s,
                                                 "AT"s};
    const std::size_t at = first + random() % (bytes.size() - first);
    const std::size_t even = at / 2 * 2;
    const std::string& piece = pieces[random() % pieces.size()];
    const std::size_t length = 2 * (1 + random() % 12);
    switch (random() % 5) {
        case 0:
            bytes[at] = static_cast<char>(random());
            break;
        case 1:
            bytes.replace(even, piece.size(), piece);
            break;
        case 2:
            bytes.insert(even, piece);
            break;
        case 3:
            bytes.insert(even, bytes.substr(even, length));
            break;
        default:
            bytes.erase(even, length);
    }
}

/// Does all that a viewer would.
void use_file(const std::string& bytes) {
    const dicom::File file = open_bytes(bytes);
    std::size_t stacked = 0;
    for (const dicom::Stack& stack : dicom::stacks_of({{file}})) {
        stacked += stack.frames.size();
    }
    REQUIRE(stacked == file.frames());

    for (std::size_t frame = 0;
         frame < std::min<std::size_t>(file.frames(), 4) && file.geometry().bytes() < 4096; ++frame) {
        std::vector<std::byte> pixels(static_cast<std::size_t>(file.geometry().bytes()));
        const dicom::FrameGeometry geometry = file.decode(frame, pixels);
        const std::optional<dicom::FrameGeometry> parsed = dicom::parse_metadata(to_metadata(geometry));
        REQUIRE(parsed);
        static_cast<void>(dicom::draw(*parsed, pixels));
        static_cast<void>(dicom::modality_values(geometry, pixels));
        static_cast<void>(file.attribute(0x0009'1001, frame));
    }
}

TEST_CASE("a file whose framing is mangled at random is read, or refused with a fitting error") {
    std::mt19937 random{2024};
    const auto mangled = [&random](std::string bytes, std::size_t first) {
        for (auto changes = 1 + random() % 3; changes > 0; --changes) {
            mutate(bytes, first, random);
        }
        return bytes;
    };

    const std::vector<std::string> seeds = fuzz_seeds();
    const std::string deflated_start = "DICM" + DicomBuilder{syntax::deflated}.meta_header();
    const std::string data_set = enhanced_seed(syntax::explicit_little).data_set();
    std::map<std::optional<ErrorCode>, int> outcomes;
    for (std::size_t round = 0; round < 7000; ++round) {
        CAPTURE(round);
        const std::size_t seed = round % (seeds.size() + 1);
        const std::string bytes = seed < seeds.size() ? mangled(seeds[seed], 132)
                                                      : deflated_start + deflate_bytes(mangled(data_set, 0));
        ++outcomes[error_code_of([&bytes] { use_file(bytes); })];
    }

    CHECK(outcomes[std::nullopt] > 500);
    CHECK(outcomes[ErrorCode::damaged] > 500);
    CHECK(outcomes[std::nullopt] + outcomes[ErrorCode::damaged] + outcomes[ErrorCode::unsupported] +
              outcomes[ErrorCode::too_large] ==
          7000);
}

}  // namespace
}  // namespace datacache::testing
