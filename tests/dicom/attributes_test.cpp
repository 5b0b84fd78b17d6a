#include "tests/dicom/decoding.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_data.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {
namespace {

using namespace std::string_literals;

constexpr std::uint32_t patient_name_tag = 0x0010'0010;
constexpr std::uint32_t spacing_tag = 0x0028'0030;

DicomBuilder described_slice(const std::string& transfer_syntax = syntax::explicit_little) {
    DicomBuilder file{transfer_syntax};
    file.image(2, 1, 8).pixels("ab").set(0x0008'0005, "CS", "ISO_IR 100");
    file.set(0x0008'0008, "CS", R"(ORIGINAL \PRIMARY)").set(0x0008'0020, "DA", "20240229");
    file.set(0x0008'0030, "TM", "1015").set(0x0008'0060, "CS", "MR");
    file.set(0x0008'1030, "LO",
             " Sch\xE4"
             "del a=b")
        .set(0x0008'103E, "LO", "T2 axial");
    file.set(0x0018'0050, "DS", "2.5").set(0x0018'0081, "DS", "80").set(0x0018'0086, "IS", "2");
    file.set(0x0018'0088, "DS", "3").set(0x0018'1060, "DS", "12.5").set(0x0020'0012, "IS", "4");
    file.set(tag::series, "UI", "1.2.3.9")
        .set(tag::series_number, "IS", "+7")
        .set(tag::instance_number, "IS", " 0");
    file.set(tag::position, "DS", R"(-1.5\ 2e1\+3)").set(tag::orientation, "DS", R"(0\1\0\0\0\-1)");
    file.set(0x0020'0052, "UI", "1.2.3.10").set(0x0020'0100, "IS", "5").set(0x0020'9056, "SH", "1");
    return file.set(spacing_tag, "DS", R"(0.5\0.25)");
}

dicom::FrameInfo described_info() {
    return {.instance = {"1.2.3", "1.2.3.9", "1.2.3.4", "1.2.840.10008.5.1.4.1.1.7", "1.2.3.10", "MR", 7, 0,
                         "Schädel a=b", "T2 axial", "20240229", "1015"},
            .plane = {dicom::PixelSpacing{0.5, 0.25}, dicom::Vector3{-1.5, 20, 3},
                      dicom::Orientation{{0, 1, 0}, {0, 0, -1}}, 2.5, 3},
            .acquisition = {4, 5, 12.5, 2, 80, std::nullopt, "1", R"(ORIGINAL\PRIMARY)"}};
}

dicom::Plane plane_of(const DicomBuilder& builder, std::size_t frame = 0) {
    return open_bytes(builder.file()).info(frame).plane;
}

TEST_CASE("a frame is described alike in every encoding") {
    const std::string bytes = described_slice(GENERATE(syntax::implicit_little, syntax::explicit_little,
                                                       syntax::explicit_big, syntax::deflated))
                                  .file();
    const dicom::File file = open_bytes(bytes);
    CHECK(file.info(0) == described_info());
    CHECK(file.info(0).plane.orientation->normal() == dicom::Vector3{-1, 0, 0});
    CHECK_ERROR(invalid_argument, file.info(1));
    CHECK_ERROR(invalid_argument, file.frame_geometry(1));
}

TEST_CASE("what is absent or makes no sense is not made up") {
    DicomBuilder file;
    CHECK(plane_of(file.image(2, 1, 8).pixels("ab")) == dicom::Plane{});

    file.set(spacing_tag, "DS", R"(0\1)")
        .set(0x0018'0050, "DS", "1,5")
        .set(tag::position, "DS", R"(1\nan\3)");
    for (const char* const orientation : {R"(1\0\0\1\0\0)", R"(1\0\0\0\1)", R"(0\0\0\0\0\0)", ""}) {
        CHECK(plane_of(file.set(tag::orientation, "DS", orientation)) == dicom::Plane{});
    }
}

TEST_CASE("a spacing that was measured at the detector says so") {
    DicomBuilder file;
    file.image(2, 1, 8).pixels("ab").set(0x0018'1164, "DS", R"(0.2\0.1)");
    CHECK(plane_of(file).spacing == dicom::PixelSpacing{0.2, 0.1, true});
    CHECK(plane_of(file.set(spacing_tag, "DS", R"(0.20\0.10)")).spacing ==
          dicom::PixelSpacing{0.2, 0.1, true});
    CHECK(plane_of(file.set(spacing_tag, "DS", R"(0.18\0.09)")).spacing == dicom::PixelSpacing{0.18, 0.09});
}

TEST_CASE("the frames of a dose grid or a SPECT volume each have their position") {
    DicomBuilder plane = DicomBuilder::item();
    plane.set(tag::position, "DS", R"(1\2\30)").set(tag::orientation, "DS", R"(1\0\0\0\1\0)");

    DicomBuilder dose = plane;
    dose.set(0x0008'0016, "UI", "1.2").image(2, 1, 8).frames(3).pixels("aabbcc");
    for (const char* const offsets : {R"(0\-2.5)", R"(30\27.5)"}) {
        CHECK(plane_of(dose.set(0x3004'000C, "DS", offsets), 1).position == dicom::Vector3{1, 2, 27.5});
        CHECK_FALSE(plane_of(dose, 2).position);
    }

    DicomBuilder spect;
    spect.image(2, 1, 8).frames(3).pixels("aabbcc").group(0x0054'0022, plane).set(0x0018'0088, "DS", "-4");
    spect.set(0x0008'0008, "CS", R"(ORIGINAL\PRIMARY\RECON TOMO\EMISSION)");
    CHECK(plane_of(spect, 2).position == dicom::Vector3{1, 2, 22});
}

TEST_CASE("a frame's own groups overrule the shared ones, and those the top level") {
    const std::string encoding =
        GENERATE(syntax::implicit_little, syntax::explicit_little, syntax::explicit_big);
    const auto measures = [&encoding](const char* spacing, std::uint32_t group = 0x0028'9110) {
        return DicomBuilder::item(encoding).group(
            group, DicomBuilder::item(encoding).set(spacing_tag, "DS", spacing));
    };
    DicomBuilder builder = described_slice(encoding).frames(3).pixels("aabbcc");
    builder.group(tag::shared_groups, measures(R"(2\2)"));
    builder.items(tag::per_frame_groups, "SQ",
                  {measures(R"(9\9)", 0x2005'140F).data_set(), measures(R"(3\3)").data_set()});

    const std::string bytes = builder.file();
    const dicom::File file = open_bytes(bytes);
    for (const auto& [frame, spacing] : {std::pair{0U, 2.0}, {1U, 3.0}, {2U, 2.0}}) {
        CHECK(file.info(frame).plane.spacing == dicom::PixelSpacing{spacing, spacing});
        CHECK(file.attribute(spacing_tag, frame).value().numbers == std::vector{spacing, spacing});
        CHECK(file.attribute(0x0008'0060, frame).value().text() == "MR");
    }
    CHECK(file.attribute(0x0028'9110, 1).value().items.at(0).at(0).text() == R"(3\3)");
    CHECK(file.attribute(tag::per_frame_groups, 1).value().items.at(0).at(0).tag == 0x0028'9110);
    CHECK_ERROR(invalid_argument, file.attribute(spacing_tag, 3));
}

TEST_CASE("any attribute can be asked for by its tag") {
    const std::string encoding =
        GENERATE(syntax::implicit_little, syntax::explicit_little, syntax::explicit_big);
    const bool is_big = encoding == syntax::explicit_big;
    DicomBuilder builder = described_slice(encoding);
    builder.set(patient_name_tag, "PN", "M\xFCller^Eva==").set(0x0010'0020, "LO", "");
    builder.set(0x0020'4000, "LT", R"( a\b)")
        .set(0x0018'1150, "IS", "100000")
        .set(0x0018'1151, "IS", R"(1\x)");
    builder.word(tag::is_signed, 1).set(0x0028'0120, "SS", is_big ? "\xFF\xFE" : "\xFE\xFF");
    builder.set(0x0028'0009, "AT", is_big ? "\x30\x04\0\x0C"s : "\x04\x30\x0C\0"s);
    builder.set(0x0028'1201, "OW", is_big ? "ba" : "ab").set(0x0009'1001, "UN", "xy");
    builder.group(0x0008'1140, DicomBuilder::item(encoding).set(0x0008'1155, "UI", "1.5"));

    const std::string bytes = builder.file();
    const dicom::File file = open_bytes(bytes);
    const auto get = [&file](dicom::Tag wanted) { return file.attribute(wanted).value(); };
    CHECK(get(patient_name_tag) == dicom::Attribute{patient_name_tag, "PN", {"Müller^Eva"}});
    CHECK(get(0x0010'0020) == dicom::Attribute{0x0010'0020, "LO"});
    CHECK(get(0x0020'4000).strings == std::vector{R"( a\b)"s});
    CHECK(get(0x0018'1150).text() == "100000");
    CHECK((get(0x0018'1151).number(0) == 1.0 && !get(0x0018'1151).number(1)));
    CHECK(get(0x0028'0120) == dicom::Attribute{0x0028'0120, "SS", {}, {-2}});
    CHECK(get(0x0028'0009).text() == "3004000C");
    CHECK(text_of(get(0x0028'1201).bytes) == "ab");
    CHECK((get(0x0009'1001).vr == "UN" && text_of(get(0x0009'1001).bytes) == "xy"));
    CHECK(dicom::find_attribute(get(0x0008'1140).items.at(0), 0x0008'1155)->text() == "1.5");
    CHECK(get(0x0002'0010).text() == encoding);
    CHECK_FALSE(file.attribute(0x0008'1155));
    CHECK_FALSE(file.attribute(tag::pixels));
}

TEST_CASE("text in any character set comes out as UTF-8") {
    const auto name_in = [](const char* character_set, const std::string& name) {
        const std::string bytes =
            DicomBuilder{}.set(0x0008'0005, "CS", character_set).set(patient_name_tag, "PN", name).file();
        return open_bytes(bytes).attribute(patient_name_tag).value().strings;
    };
    using Names = std::vector<std::string>;

    CHECK(name_in("ISO_IR 192", "王") == Names{"王"});
    CHECK(name_in("ISO_IR 144", "\xBB\xEE\xDA") == Names{"Люк"});
    CHECK(name_in("GB18030", "\x81\\\\\xCD\xF5") == Names{"乗", "王"});
    CHECK(name_in("\\ISO 2022 IR 87", "Ya=\x1B$B;3ED\x1B(B^T") == Names{"Ya=山田^T"});
    CHECK(name_in("ISO 2022 IR 13\\ISO 2022 IR 87", "\xD4\xCF=\x1B$B;3\x1B(J") == Names{"ﾔﾏ=山"});
    CHECK(name_in("\\ISO 2022 IR 149", "H=\x1B$)C\xC8\xAB") == Names{"H=홍"});
    CHECK(name_in("", "\xE9") == Names{"é"});
    CHECK(name_in("no such set", "é") == Names{"é"});
    CHECK(name_in("ISO_IR 192", "a\xFF") == Names{"a\uFFFD"});
}

TEST_CASE("a warm open describes every frame, and reads nothing of the file") {
    const auto groups = [](const std::string& z) {
        return DicomBuilder::item()
            .group(0x0020'9113, DicomBuilder::item().set(tag::position, "DS", R"(0\0\)" + z))
            .group(0x0028'9145, DicomBuilder::item().set(0x0028'1053, "DS", z))
            .data_set();
    };
    DicomBuilder builder = described_slice().frames(2).pixels("aabb");
    builder.items(tag::per_frame_groups, "SQ", {groups("1"), groups("2")}).set(0x2050'0020, "CS", "INVERSE");
    builder.group(0x0028'3010, DicomBuilder::item()
                                   .set(0x0028'3002, "US", bytes_of<std::uint16_t>({2, 5, 12}))
                                   .set(0x0028'3006, "OW", bytes_of<std::uint16_t>({7, 9})));
    builder.set(0x0009'1001, "OB", std::string(1 << 20, 'x'));

    const TempDirectory temp;
    const std::filesystem::path path = save(temp.path() / "a", builder.file());
    const dicom::File cold = dicom::File::open(path);
    DataCache cache{{.memory_limit = 16 << 20}};
    REQUIRE(eventually([&] {
        static_cast<void>(dicom::File::open(path, cache));
        return cache.contains({"dicom-files", path.native()});
    }));

    // Parsing reads several KiB at least. Reading this count takes about a hundred bytes.
    const auto bytes_read = [] {
        const std::string counts = contents_of("/proc/thread-self/io");
        return counts.empty() ? 0 : std::stoull(counts.substr(counts.find(' ')));
    };
    const auto before = bytes_read();
    const dicom::File warm = dicom::File::open(path, cache);
    for (std::size_t frame = 0; frame < 2; ++frame) {
        CHECK(warm.info(frame) == cold.info(frame));
        CHECK(warm.frame_geometry(frame) == cold.frame_geometry(frame));
    }
    CHECK(bytes_read() - before < 1000);
    CHECK(warm.frame_geometry(1).display.slope == 2);

    SECTION("but an attribute comes from the file, which must not have changed") {
        CHECK(warm.attribute(0x0009'1001).value().bytes.size() == 1 << 20);
        save(path, described_slice().file());
        CHECK_ERROR(version_conflict, warm.attribute(0x0008'0060));
    }
    SECTION("and a record that is cut short is not believed") {
        const CacheId id{"dicom-files", path.native()};
        const AnyRef record = cache.get_any(id);
        for (std::size_t length = 0; length < record.bytes().size(); length += 7) {
            Owned<std::byte[]> cut = cache.alloc<std::byte[]>(length);
            std::copy_n(record.bytes().begin(), length, cut.begin());
            cache.add(id, std::move(cut), {.metadata = std::string{record.metadata()}});
            CHECK(dicom::File::open(path, cache).info(1) == cold.info(1));
        }
    }
}

TEST_CASE("the public files are described as DCMTK dumps them") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    const auto open = [&data](const char* name) {
        return dicom::File::open(*data / "dicom" / "variety" / name);
    };

    const dicom::FrameInfo enhanced = open("pydicomdata_eCT_Supplemental.dcm").info(0);
    CHECK(enhanced.plane == dicom::Plane{dicom::PixelSpacing{0.388672, 0.388672},
                                         dicom::Vector3{99.5, -301.5, -159},
                                         dicom::Orientation{{-1, 0, 0}, {0, 1, 0}}, 10});
    CHECK(enhanced.instance.series_number == 3);
    CHECK(open("pydicom_rtdose.dcm").info(14).plane.position ==
          dicom::Vector3{189.43125, 199.43125, -761.87 + 70});
    CHECK(open("pydicom_CR1_6154").info(0).plane.spacing == dicom::PixelSpacing{0.1, 0.1, true});
    CHECK(open("pydicom_chrH31.dcm").attribute(patient_name_tag).value().text() ==
          "Yamada^Tarou=山田^太郎=やまだ^たろう");
    CHECK(open("pydicom_rtplan.dcm").attribute(0x0008'0060).value().text() == "RTPLAN");
}

}  // namespace
}  // namespace datacache::testing
