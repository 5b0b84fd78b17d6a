#include <cmath>
#include <numeric>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

constexpr const char* axial = R"(1\0\0\0\1\0)";
constexpr const char* coronal = R"(1\0\0\0\0\-1)";

constexpr std::uint32_t image_type_tag = 0x0008'0008;
constexpr std::uint32_t echo_time_tag = 0x0018'0081;
constexpr std::uint32_t echo_number_tag = 0x0018'0086;
constexpr std::uint32_t trigger_time_tag = 0x0018'1060;
constexpr std::uint32_t acquisition_tag = 0x0020'0012;
constexpr std::uint32_t reference_tag = 0x0020'0052;
constexpr std::uint32_t temporal_tag = 0x0020'0100;

/// One series, each of whose frames has a name of two letters for its pixels.
struct Scan {
    DicomBuilder& add(const std::string& name, const std::string& z, int number,
                      const char* orientation = axial) {
        DicomBuilder& file = files[name].image(2, 1, 8).pixels(name);
        file.set(tag::position, "DS", R"(0\0\)" + z).set(tag::orientation, "DS", orientation);
        return file.set(tag::instance_number, "IS", std::to_string(number));
    }

    [[nodiscard]] dicom::Series open() {
        // The paths are in no useful order.
        for (const auto& [name, file] : files) {
            save(temp.path() / std::to_string(crc_of(name)), file.file());
        }
        return dicom::open_series(std::vector{temp.path()}, cache).series.at(0);
    }

    /// The names, with a bar after each stack.
    [[nodiscard]] std::string stacks() {
        std::string names;
        for (const dicom::Stack& stack : dicom::stacks_of(open())) {
            for (const dicom::StackFrame& frame : stack.frames) {
                names += text_of(frame.get(cache).bytes());
            }
            names += '|';
        }
        return names;
    }

    [[nodiscard]] std::string file_order() {
        std::string names;
        for (const dicom::File& file : open().files) {
            names += frame_of(file, 0);
        }
        return names;
    }

    TempDirectory temp;
    DataCache cache{{.memory_limit = 16 << 20}};
    std::map<std::string, DicomBuilder> files;
};

TEST_CASE_METHOD(Scan, "a localizer has a stack of its own, after the slices") {
    add("z2", "2", 1);
    add("z0", "0", 1, R"(0.99999\0.0001\0\-0.0001\1\0)");
    add("z1", "1", 1);
    add("LO", "1.5", 1, coronal);
    CHECK(stacks() == "z0z1z2|LO|");
    CHECK(file_order() == "z0z1z2LO");

    const std::vector<dicom::Stack> found = dicom::stacks_of(open());
    CHECK(found[0].info == dicom::StackInfo{.is_spatial = true});
    CHECK_FALSE(found[1].info.is_spatial);
    CHECK(found[0].frames[2].info().plane.position == dicom::Vector3{0, 0, 2});

    SECTION("as has an image with no plane, or of another size") {
        files["SC"].image(2, 1, 8).pixels("SC").set(tag::instance_number, "IS", "2");
        add("BG", "1.5", 3).image(1, 2, 8);
        CHECK(stacks() == "z0z1z2|LO|SC|BG|");
    }
}

TEST_CASE_METHOD(Scan, "time points do not interleave, however they are labelled") {
    const std::uint32_t label =
        GENERATE(as<std::uint32_t>{}, temporal_tag, acquisition_tag, trigger_time_tag, 0U);
    CAPTURE(label);
    for (int time = 0; time < 3; ++time) {
        for (int z = 0; z < 2; ++z) {
            // With a label, the numbers run against time.
            const int number = label == 0 ? 10 * z + time : 10 * z - time;
            DicomBuilder& file =
                add({static_cast<char>('a' + time), static_cast<char>('0' + z)}, std::to_string(z), number);
            if (label != 0) {
                file.set(label, label == trigger_time_tag ? "DS" : "IS", std::to_string(time + 9));
            }
        }
    }
    CHECK(stacks() == "a0a1|b0b1|c0c1|");
    CHECK(file_order() == "a0a1b0b1c0c1");
    CHECK(dicom::stacks_of(open()).at(2).info == dicom::StackInfo{.is_spatial = true, .time_point = 2});
}

TEST_CASE_METHOD(Scan, "a labelled time point that lacks a slice borrows none from the next") {
    const std::uint32_t label = GENERATE(temporal_tag, acquisition_tag);
    add("a0", "0", 1).set(label, "IS", "1");
    add("a2", "2", 3).set(label, "IS", "1");
    add("b0", "0", 4).set(label, "IS", "2");
    add("b1", "1", 5).set(label, "IS", "2");
    add("b2", "2", 6).set(label, "IS", "2");
    CHECK(stacks() == "a0a2|b0b1b2|");
}

TEST_CASE_METHOD(Scan, "echoes and image types are split") {
    const auto [label, vr, first, second] =
        GENERATE(std::tuple{echo_number_tag, "IS", "1", "2"}, std::tuple{echo_time_tag, "DS", "9.5", "80"},
                 std::tuple{image_type_tag, "CS", R"(ORIGINAL\M)", R"(ORIGINAL\P)"});
    add("b0", "0", 1).set(label, vr, second);
    add("a0", "0", 2).set(label, vr, first);
    add("a1", "1", 3).set(label, vr, first);
    add("b1", "1", 4).set(label, vr, second);
    CHECK(stacks() == "a0a1|b0b1|");
    CHECK(dicom::stacks_of(open()).at(1).info.echo == (label == image_type_tag ? 0 : 1));
}

TEST_CASE_METHOD(Scan, "a label that differs from slice to slice does not break a stack") {
    const std::uint32_t label = GENERATE(temporal_tag, acquisition_tag, trigger_time_tag, echo_time_tag,
                                         echo_number_tag, reference_tag);
    for (int z = 0; z < 3; ++z) {
        add("z" + std::to_string(z), std::to_string(z), 1)
            .set(label, label == reference_tag ? "UI" : "IS", std::to_string(9 - z));
    }
    CHECK(stacks() == "z0z1z2|");
}

TEST_CASE_METHOD(Scan, "jitter in the position does not scramble a cine") {
    add("t1", "5.00001", 1);
    add("t2", "4.99999", 2);
    add("t3", "5.00002", 3);
    add("t4", "5", 4);
    CHECK(stacks() == "t1t2t3t4|");
    CHECK(file_order() == "t1t2t3t4");
    CHECK_FALSE(dicom::stacks_of(open()).at(0).info.is_spatial);
}

TEST_CASE_METHOD(Scan, "very thin slices are not taken for jitter") {
    add("z1", "0.004", 1).set(0x0018'0050, "DS", "0.004");
    add("z0", "0", 2).set(0x0018'0050, "DS", "0.004");
    CHECK(stacks() == "z0z1|");
}

TEST_CASE_METHOD(Scan, "each clip is a stack, in its stored order") {
    files["b"].image(2, 1, 8).frames(2).pixels("b1b2").set(tag::instance_number, "IS", "2");
    files["a"].image(2, 1, 8).frames(2).pixels("a1a2").set(tag::instance_number, "IS", "1");
    CHECK(stacks() == "a1a2|b1b2|");
}

TEST_CASE_METHOD(Scan, "the frames of an enhanced file are split and ordered as files are") {
    std::vector<std::string> groups;
    std::string pixels;
    const auto add_frame = [&](const char* name, const std::string& z, std::uint32_t time, double echo_ms,
                               const char* orientation = axial) {
        DicomBuilder item = DicomBuilder::item();
        item.group(0x0020'9113, DicomBuilder::item().set(tag::position, "DS", R"(0\0\)" + z));
        item.group(0x0020'9116, DicomBuilder::item().set(tag::orientation, "DS", orientation));
        item.group(0x0020'9111, DicomBuilder::item().set(0x0020'9128, "UL", bytes_of<std::uint32_t>({time})));
        item.group(0x0018'9114, DicomBuilder::item().set(0x0018'9082, "FD", bytes_of<double>({echo_ms})));
        groups.push_back(item.data_set());
        pixels += name;
    };
    add_frame("LO", "0", 1, 10, coronal);
    add_frame("b1", "1", 2, 10);
    add_frame("E1", "1", 1, 30);
    add_frame("a1", "1", 1, 10);
    add_frame("b0", "0", 2, 10);
    add_frame("a0", "0", 1, 10);
    add_frame("E0", "0", 1, 30);
    files["e"].image(2, 1, 8).frames(7).pixels(pixels).items(tag::per_frame_groups, "SQ", groups);
    CHECK(stacks() == "a0a1|b0b1|E0E1|LO|");
}

TEST_CASE_METHOD(Scan, "each segment of a segmentation is a stack") {
    const auto groups = [](std::uint16_t segment, const std::string& z) {
        return DicomBuilder::item()
            .group(0x0020'9113, DicomBuilder::item().set(tag::position, "DS", R"(0\0\)" + z))
            .group(0x0062'000A, DicomBuilder::item().word(0x0062'000B, segment))
            .data_set();
    };
    DicomBuilder& file = files["s"].image(2, 1, 8).frames(3).pixels("a2b1a0");
    file.group(tag::shared_groups, DicomBuilder::item().group(
                                       0x0020'9116, DicomBuilder::item().set(tag::orientation, "DS", axial)));
    file.items(tag::per_frame_groups, "SQ", {groups(1, "2"), groups(2, "1"), groups(1, "0")});
    CHECK(stacks() == "a0a2|b1|");
}

TEST_CASE("each public series is one stack, evenly spaced") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    DataCache cache{{.memory_limit = 16 << 20}};
    for (const auto& row : read_table(*data / "dicom" / "series.tsv")) {
        INFO(row.at("folder"));
        const std::vector<dicom::Stack> stacks = dicom::stacks_of(
            dicom::open_series(std::vector{*data / "dicom" / row.at("folder")}, cache).series.at(0));
        REQUIRE(stacks.size() == 1);
        REQUIRE(std::to_string(stacks[0].frames.size()) == row.at("frames"));

        std::vector<double> depths;
        for (const dicom::StackFrame& frame : stacks[0].frames) {
            const dicom::Plane plane = frame.info().plane;
            REQUIRE((plane.spacing && plane.position && plane.orientation && plane.thickness));
            const dicom::Vector3 normal = plane.orientation->normal();
            depths.push_back(std::inner_product(normal.begin(), normal.end(), plane.position->begin(), 0.0));
        }
        for (std::size_t i = 1; i < depths.size(); ++i) {
            CHECK(std::abs((depths[i] - depths[i - 1]) / std::abs(depths[1] - depths[0]) - 1) < 0.01);
        }
    }
}

}  // namespace
}  // namespace datacache::testing
