#include <cmath>

#include "tests/dicom/decoding.hpp"
#include "tests/dicom/files.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

using Values = std::vector<double>;

/// Each frame has the stored values 1 and 10.
DicomBuilder measured(int frames = 1) {
    std::string pixels;
    for (int frame = 0; frame < frames; ++frame) {
        pixels += "\1\12";
    }
    return DicomBuilder{}.image(2, 1, 8).frames(frames).pixels(pixels);
}

struct Measuring {
    std::optional<Values> values(const DicomBuilder& builder, std::size_t frame = 0) {
        const std::string bytes = builder.file();
        const dicom::File file = open_bytes(bytes);
        const AnyRef item = file.get(cache, frame);
        metadata = item.metadata();
        CHECK(dicom::parse_metadata(metadata) == file.frame_geometry(frame));
        return dicom::modality_values(item);
    }

    DataCache cache{{.memory_limit = 16 << 20}};
    std::string metadata;
};

TEST_CASE_METHOD(Measuring, "each frame has its own rescale and window") {
    const DicomBuilder window =
        DicomBuilder::item().set(0x0028'1050, "DS", "40").set(0x0028'1051, "DS", "400");
    DicomBuilder file = measured(2).set(0x0028'1053, "DS", "100");
    file.items(tag::per_frame_groups, "SQ",
               {rescale_groups("2", "-1024").group(0x0028'9132, window).data_set(),
                rescale_groups("0.5", "1").data_set()});

    CHECK(values(file, 0) == Values{-1022, -1004});
    CHECK(metadata.ends_with(" slope=2 intercept=-1024 window_center=40 window_width=400"));
    CHECK(values(file, 1) == Values{1.5, 6});
    CHECK(metadata.ends_with(" slope=0.5 intercept=1"));
}

TEST_CASE_METHOD(Measuring, "modality values come from a table, a dose's scaling or the raised bits") {
    CHECK(values(measured()) == Values{1, 10});
    CHECK(values(measured().word(tag::bits_stored, 6).word(0x0028'0102, 7)) == Values{0, 2});

    CHECK(values(measured().group(0x0028'3000, table_item(2, 16, {700, 5, 60000}))) == Values{700, 60000});
    CHECK(metadata.find("slope=unknown intercept=unknown") != std::string::npos);

    DicomBuilder dose = measured().set(0x0008'0060, "CS", "RTDOSE").set(0x3004'000E, "DS", "0.25");
    dose.set(0x0028'1050, "DS", "8").set(0x0028'1051, "DS", "16");
    CHECK(values(dose) == Values{0.25, 2.5});
    CHECK(drawn_from_cache(dose.file()) == std::vector<std::uint8_t>{16, 159});
}

TEST_CASE_METHOD(Measuring, "modality values that cannot be known are not made up") {
    const std::string lone_item = rescale_groups("2", "0").data_set();
    for (DicomBuilder file :
         {measured(2).set(0x0028'1053, "DS", "0"), measured(2).set(0x0028'1053, "DS", "1,5"),
          measured(2).set(0x0028'1052, "DS", "inf"), measured(2).set(0x0008'0060, "CS", "RTDOSE"),
          measured(2).group(0x0028'3000, table_item(0, 16, {})),
          measured(2).items(tag::per_frame_groups, "SQ", {lone_item}),
          measured(2).items(tag::per_frame_groups, "SQ", {lone_item, ""}),
          measured(2).set(tag::per_frame_groups, "SQ", "not items at all")}) {
        file.set(0x0028'1050, "DS", "1000").set(0x0028'1051, "DS", "10");
        CHECK_FALSE(values(file, 1));
        CHECK(metadata.ends_with(" slope=unknown intercept=unknown"));

        // The window is of no use, but the pixels are.
        CHECK(drawn_from_cache(file.file(), 1) == std::vector<std::uint8_t>{0, 255});
    }
    CHECK_FALSE(values(measured().colour("RGB").pixels("abcdef")));
    CHECK_ERROR(type_mismatch, dicom::modality_values(AnyRef{}));
    CHECK_ERROR(invalid_argument, dicom::modality_values(dicom::FrameGeometry{.rows = 1, .columns = 1}, {}));
}

TEST_CASE_METHOD(Measuring, "a table that is too long for the metadata is exact only from its file") {
    std::vector<std::uint16_t> entries(4096);
    for (std::size_t i = 0; i < entries.size(); ++i) {
        entries[i] = static_cast<std::uint16_t>(1000 * std::sqrt(i));
    }
    const std::string bytes = measured()
                                  .group(0x0028'3000, table_item(0, 16, entries))
                                  .group(0x0028'3010, table_item(0, 16, entries))
                                  .file();
    const dicom::File file = open_bytes(bytes);
    const AnyRef item = file.get(cache, 0);

    CHECK(item.metadata().size() <= 2048);
    CHECK_FALSE(dicom::modality_values(item));
    CHECK(dicom::modality_values(file.frame_geometry(0), item.bytes()) == Values{1000, 3162});
    CHECK(dicom::modality_value(file.frame_geometry(0), 4) == 2000.0);
}

TEST_CASE("what is new in a frame's metadata has a fixed form") {
    dicom::FrameGeometry geometry{.rows = 1, .columns = 1};
    geometry.display = {.has_rescale = false,
                        .modality_table = dicom::LookupTable{-2, 12, {0, 10, 20, 30, 5}},
                        .low_bits = 4,
                        .window_function = dicom::WindowFunction::sigmoid,
                        .voi_table = dicom::LookupTable{0, 8, {255}},
                        .is_inverted = true,
                        .draws_stored_values = true};
    const std::string text = to_metadata(geometry);
    CHECK(text.substr(text.find("slope")) ==
          "slope=unknown intercept=unknown low_bits=4 window_function=sigmoid inverted=1 draws_stored=1 "
          "modality_table=-2,12,1,AD8BBzB voi_table=0,8,1,_H");
    CHECK(dicom::parse_metadata(text) == geometry);

    for (const auto& [good, bad] : {std::pair{"sigmoid", "other"},
                                    {"AD8B", "AA8B"},
                                    {"BzB", "Bz"},
                                    {"BzB", "B_D"},
                                    {"AD8B", "A___D8B"},
                                    {"-2,12,", "-2,"},
                                    {",_H", ","},
                                    {"low_bits=4", "low_bits=x"}}) {
        std::string changed = text;
        CHECK_FALSE(
            dicom::parse_metadata(changed.replace(changed.find(good), std::string_view{good}.size(), bad)));
    }
}

TEST_CASE("the caller chooses between a window and a VOI table") {
    DicomBuilder file = measured().group(0x0028'3010, table_item(1, 8, {70, 90}));
    const std::string bytes = file.set(0x0028'1050, "DS", "128").set(0x0028'1051, "DS", "256").file();
    CHECK(drawn_from_cache(bytes) == std::vector<std::uint8_t>{1, 10});
    CHECK(drawn_from_cache(bytes, 0, {.prefer_voi_table = true}) == std::vector<std::uint8_t>{70, 90});
    CHECK(drawn_from_cache(bytes, 0, {.window = dicom::Window{129, 256}, .prefer_voi_table = true}) ==
          std::vector<std::uint8_t>{0, 9});
}

TEST_CASE("the public files have the right modality values") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    const auto geometry_in_cache = [&data](const char* name, std::size_t frame) {
        DataCache cache{{.memory_limit = 16 << 20}};
        return dicom::parse_metadata(dicom::File::open(*data / name).get(cache, frame).metadata()).value();
    };
    CHECK(geometry_in_cache("cases/per-frame-rescale.dcm", 1).display ==
          dicom::Display{2, -1024, dicom::Window{40, 400}});
    CHECK(geometry_in_cache("dicom/variety/pydicom_rtdose.dcm", 3).display.slope == 1e-6);
    CHECK(dicom::modality_value(geometry_in_cache("dicom/variety/pydicomdata_mlut_18.dcm", 0), 0) == 32776.0);
}

}  // namespace
}  // namespace datacache::testing
