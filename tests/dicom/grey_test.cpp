// Grey is drawn as DCMTK draws it, which rounds down where we round to the nearest level.

#include <cmath>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/encoders.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

constexpr std::uint32_t modality_table_tag = 0x0028'3000;
constexpr std::uint32_t voi_table_tag = 0x0028'3010;

/// Every value of 12 bits, raised by `low_bits` with noise below.
DicomBuilder ramp(bool is_signed = false, unsigned low_bits = 0) {
    std::vector<std::uint16_t> values(4096);
    for (unsigned i = 0; i < values.size(); ++i) {
        values[i] = static_cast<std::uint16_t>(i << low_bits | i * 7 % (1U << low_bits));
    }
    DicomBuilder file = DicomBuilder{}.image(64, 64, 16).word(tag::bits_stored, 12);
    file.word(0x0028'0102, static_cast<std::uint16_t>(11 + low_bits)).word(tag::is_signed, is_signed ? 1 : 0);
    return file.set(tag::pixels, "OW", bytes_of(values));
}

DicomBuilder windowed(DicomBuilder file, const char* center, const char* width) {
    return file.set(0x0028'1050, "DS", center).set(0x0028'1051, "DS", width);
}

std::vector<std::uint16_t> curve(std::size_t count, double top, double power) {
    std::vector<std::uint16_t> entries(count);
    for (std::size_t i = 0; i < count; ++i) {
        entries[i] = static_cast<std::uint16_t>(
            top * std::pow(static_cast<double>(i) / static_cast<double>(count - 1), power));
    }
    return entries;
}

int greatest_difference(const std::vector<std::uint8_t>& a, const std::vector<std::uint8_t>& b) {
    REQUIRE(a.size() == b.size());
    int greatest = 0;
    for (std::size_t i = 0; i < a.size(); ++i) {
        greatest = std::max(greatest, std::abs(a[i] - b[i]));
    }
    return greatest;
}

int distance_from_dcmtk(const std::string& file) {
    return greatest_difference(drawn_from_cache(file), drawn_by_dcmtk(file));
}

TEST_CASE("a raised HighBit is allowed for before the window") {
    const bool is_signed = GENERATE(false, true);
    const unsigned low_bits = GENERATE(2U, 4U);
    CHECK(distance_from_dcmtk(windowed(ramp(is_signed, low_bits), "100", "60")
                                  .set(0x0028'1052, "DS", "-50")
                                  .set(0x0028'1053, "DS", "1")
                                  .file()) <= 1);
}

TEST_CASE("a modality table is applied before the window") {
    DicomBuilder file = ramp().group(modality_table_tag, table_item(100, 16, curve(3000, 65535, 0.5)));
    CHECK(distance_from_dcmtk(file.file()) <= 1);
    CHECK(distance_from_dcmtk(windowed(file, "30000", "5000").file()) <= 1);
    CHECK(distance_from_dcmtk(
              ramp(true).group(modality_table_tag, table_item(0xFC00, 12, curve(2048, 4095, 2))).file()) <=
          1);

    SECTION("but not in angiography") {
        file.set(0x0008'0016, "UI", "1.2.840.10008.5.1.4.1.1.12.1");
        CHECK(distance_from_dcmtk(windowed(file, "1000", "500").file()) <= 1);
    }
}

TEST_CASE("a VOI table is applied after the rescale") {
    CHECK(distance_from_dcmtk(
              ramp().group(voi_table_tag, table_item(500, 12, curve(2000, 4095, 2.2))).file()) <= 1);
    CHECK(distance_from_dcmtk(
              ramp().group(voi_table_tag, table_item(0, 16, curve(65536, 65535, 0.3))).file()) <= 1);

    DicomBuilder file = ramp().set(0x0028'1052, "DS", "-1024").set(0x0028'1053, "DS", "1");
    CHECK(distance_from_dcmtk(file.group(voi_table_tag, table_item(0xFF00, 8, curve(1000, 255, 2))).file()) <=
          1);

    file = ramp().group(modality_table_tag, table_item(0, 12, curve(4096, 4095, 0.7)));
    CHECK(distance_from_dcmtk(file.group(voi_table_tag, table_item(0, 16, curve(4096, 65535, 2))).file()) <=
          1);
}

TEST_CASE("a table whose descriptor is wrong is read as DCMTK reads it") {
    const auto file = [](const std::vector<std::uint16_t>& descriptor, const std::string& data) {
        return ramp()
            .group(voi_table_tag, DicomBuilder::item()
                                      .set(0x0028'3002, "US", bytes_of(descriptor))
                                      .set(0x0028'3006, "OW", data))
            .file();
    };
    CHECK(distance_from_dcmtk(file({256, 9, 8}, noise(256, 1))) <= 1);
    CHECK(distance_from_dcmtk(file({4000, 0, 12}, bytes_of(curve(3000, 4095, 2)))) <= 1);
    CHECK(distance_from_dcmtk(file({3000, 0, 0}, bytes_of(curve(3000, 1023, 2)))) <= 1);
}

TEST_CASE("a sigmoid window is applied") {
    CHECK(distance_from_dcmtk(windowed(ramp(), "2000", "900").set(0x0028'1056, "CS", "SIGMOID").file()) <= 1);
}

TEST_CASE("a presentation shape takes the place of the photometric interpretation's") {
    const char* const photometric = GENERATE(as<const char*>{}, "MONOCHROME1", "MONOCHROME2");
    const char* const shape = GENERATE(as<const char*>{}, "IDENTITY", "INVERSE", "");
    CAPTURE(photometric, shape);
    CHECK(distance_from_dcmtk(windowed(ramp(), "2000", "3000")
                                  .set(tag::photometric, "CS", photometric)
                                  .set(0x2050'0020, "CS", shape)
                                  .file()) <= 1);
}

TEST_CASE("the public files with tables are drawn as DCMTK draws them") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    for (const char* const name :
         {"pydicomdata_mlut_18.dcm", "pydicomdata_vlut_04.dcm", "pydicom_CR1_6154"}) {
        CAPTURE(name);
        CHECK(distance_from_dcmtk(contents_of(*data / "dicom" / "variety" / name)) <= 1);
    }
}

}  // namespace
}  // namespace datacache::testing
