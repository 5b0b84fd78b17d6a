#include <algorithm>
#include <cmath>

#include <datacache/dicom_volume.hpp>

#include "tests/dicom/made_up_stack.hpp"
#include "tests/support/catch.hpp"
#include "tests/support/temp_directory.hpp"
#include "tests/support/test_data.hpp"

namespace datacache::testing {
namespace {

using dicom::AnatomicalPlane;
using Voxels = std::vector<std::uint16_t>;

struct Volumes {
    /// Closes the cache, if there is one, and opens it again.
    void restart(std::uint64_t budget = 8 << 20, std::uint64_t quota = unlimited) {
        cache.emplace(Options{.memory_limit = budget,
                              .directory = temp.path() / "cache",
                              .disk_quota = quota,
                              .watch_pressure = false,
                              .load_threads = 3});
    }

    [[nodiscard]] dicom::Series series() {
        if (!cache) {
            restart();
        }
        return dicom::open_series(std::array{folder}, *cache).series.at(0);
    }

    [[nodiscard]] dicom::Volume volume(const dicom::VolumeOptions& options = {}) {
        const dicom::Series found = series();
        return dicom::volume_of(*cache, found, options);
    }

    [[nodiscard]] dicom::VolumeGeometry geometry() {
        stack.write(folder);
        return dicom::volume_geometry_of(dicom::stacks_of(series()).at(0));
    }

    /// 70 slices of 80 KiB: three slabs, each of up to 2.5 MiB.
    Voxels write_large_stack() {
        stack.rows = 200;
        stack.columns = 205;
        return stack.with_slices(70).write(folder);
    }

    TempDirectory temp;
    std::filesystem::path folder = temp.path() / "series";
    MadeUpStack stack;
    std::optional<DataCache> cache;
};

bool is_near(double a, double b) {
    return std::abs(a - b) < 1e-3;
}

template <class T>
std::vector<T> cut_plane(const std::vector<T>& whole, const ChunkedArray::Shape& shape, std::size_t axis,
                         std::uint64_t index) {
    std::vector<T> plane;
    const auto first = [&](std::size_t each) { return each == axis ? index : 0; };
    const auto end = [&](std::size_t each) { return each == axis ? index + 1 : shape[each]; };
    for (std::uint64_t z = first(0); z < end(0); ++z) {
        for (std::uint64_t y = first(1); y < end(1); ++y) {
            for (std::uint64_t x = first(2); x < end(2); ++x) {
                plane.push_back(whole[static_cast<std::size_t>((z * shape[1] + y) * shape[2] + x)]);
            }
        }
    }
    return plane;
}

TEST_CASE_METHOD(Volumes, "a volume decodes each slice once in any budget, and none after a restart") {
    const Voxels whole = write_large_stack();
    const auto budget = static_cast<std::uint64_t>(GENERATE(1 << 20, 8 << 20));
    restart(budget);

    std::vector<std::size_t> progress;
    const dicom::Volume cold = volume({.on_progress = [&](std::size_t done, std::size_t total) {
        CHECK(total == 70);
        progress.push_back(done);
    }});
    CHECK(progress == std::vector<std::size_t>{32, 64, 70});
    CHECK(cold.shape() == ChunkedArray::Shape{70, 200, 205});
    for (std::size_t axis = 0; axis < 3; ++axis) {
        for (const std::uint64_t index : {0U, 31U, 32U, 69U}) {
            REQUIRE((cold.read<std::uint16_t>(cold.plane(axis, index)) ==
                     cut_plane(whole, cold.shape(), axis, index)));
        }
    }
    CHECK(cold.decoded() == 70);
    CHECK(cache->stats().peak_memory_bytes <= budget);
    CHECK(std::ranges::count(cache->items(cold.id().group()), Persistence::temporary,
                             &CacheId::persistence) == 0);

    restart(budget);
    const dicom::Volume warm = volume();
    CHECK((warm.read<std::uint16_t>(warm.whole()) == whole));
    CHECK(warm.decoded() == 0);
}

TEST_CASE_METHOD(Volumes, "a volume uses frames that are cached, and caches its own only on request") {
    const Voxels whole = stack.with_slices(5).write(folder);
    const dicom::Series files = series();
    static_cast<void>(files.files[1].get(*cache, 0));
    cache->trim();

    const bool keep_frames = GENERATE(false, true);
    const dicom::Volume made = volume({.keep_frames = keep_frames});
    CHECK(made.decoded() == 4);
    CHECK(made.read<std::uint16_t>(made.whole()) == whole);
    CHECK(cache->contains(files.files[2].frame_id(0)) == keep_frames);
}

TEST_CASE_METHOD(Volumes, "a lazy or stopped volume decodes a slab when it is first read") {
    const Voxels whole = write_large_stack();
    std::stop_source stop;
    stop.request_stop();
    const dicom::Volume lazy =
        GENERATE(true, false) ? volume({.lazy = true}) : volume({.stop = stop.get_token()});
    CHECK(lazy.decoded() == 0);

    CHECK(lazy.read<std::uint16_t>({{40}, {0}, {0}}).front() == stack.value(40, 0, 0));
    CHECK(lazy.decoded() == 32);
    CHECK((lazy.read<std::uint16_t>(lazy.whole()) == whole));
    CHECK(lazy.decoded() == 70);
}

TEST_CASE_METHOD(Volumes, "a volume larger than the quota and the budget is still right") {
    const Voxels whole = write_large_stack();
    restart(2 << 20, 2 << 20);
    const dicom::Series files = series();
    const ChunkedArray plain = dicom::volume_of(*cache, files);
    for (int pass = 0; pass < 2; ++pass) {
        CHECK((plain.read<std::uint16_t>(plain.whole()) == whole));
    }
    cache->flush();
}

TEST_CASE_METHOD(Volumes, "a write to a volume lasts until the volume is removed") {
    stack.with_slices(3).write(folder);
    volume().fill({{1}, {2}, {3}}, std::uint16_t{9});
    restart();
    CHECK(volume().read<std::uint16_t>({{1}, {2}, {3, 2}}) == Voxels{9, stack.value(1, 2, 4)});

    CHECK(ChunkedArray::remove(*cache, volume().id()));
    CHECK(volume().read<std::uint16_t>({{1}, {2}, {3}}).front() == stack.value(1, 2, 3));
}

TEST_CASE_METHOD(Volumes, "a colour volume has an axis for its samples") {
    const std::string pixels = noise(40 * 70 * 70 * 3, 1);
    save(folder / "clip.dcm", DicomBuilder{}.image(70, 70, 8).colour("RGB").frames(40).pixels(pixels).file());

    const dicom::Volume colour = volume();
    CHECK(colour.shape() == ChunkedArray::Shape{40, 70, 70, 3});
    CHECK((bytes_of(colour.read<std::uint8_t>(colour.whole())) == pixels));
    CHECK(dicom::draw_plane(colour, AnatomicalPlane::coronal, 3).channels == 3);
    CHECK_FALSE(colour.geometry().has_positions);
    CHECK(colour.geometry().warnings().size() == 2);
}

TEST_CASE_METHOD(Volumes, "a slice that cannot be decoded is named") {
    stack.with_slices(9).write(folder);
    const dicom::Series files = series();
    std::filesystem::remove(folder / "4.dcm");

    const std::string message = error_of([&] { return dicom::volume_of(*cache, files); }).value().what();
    CHECK(message.starts_with("slice 4 (" + (folder / "4.dcm").string() + "): "));
}

TEST_CASE_METHOD(Volumes, "a localizer is left out of a series' volume, and refused in a stack") {
    const bool is_larger = GENERATE(false, true);
    stack.change = [is_larger](std::size_t slice, DicomBuilder& file) {
        if (slice == 0 && is_larger) {
            file.image(4, 20, 16).pixels(std::string(160, '\0'));
        } else if (slice == 0) {
            file.set(tag::orientation, "DS", R"(0\1\0\0\0\-1)");
        }
    };
    stack.with_slices(5).write(folder);
    CHECK(volume().shape().front() == 4);

    dicom::Stack all;
    for (const dicom::File& file : series().files) {
        all.frames.push_back({file});
    }
    CHECK_ERROR(invalid_argument, dicom::volume_of(*cache, all));
    CHECK_ERROR(invalid_argument, dicom::volume_of(*cache, dicom::Series{}));
}

TEST_CASE_METHOD(Volumes, "a regular stack has its geometry, and no warning") {
    stack.at_heights({5, 5.63, 6.25, 6.88, 7.5});
    const dicom::VolumeGeometry found = geometry();
    CHECK(is_near(found.spacing[0], 0.62));
    CHECK(found.spacing[1] == 0.5);
    CHECK(found.spacing[2] == 0.25);
    CHECK(found.position_of(2, 4, 4) == dicom::Vector3{-9, 22, 6.25});
    CHECK_ERROR(invalid_argument, found.position_of(5, 0, 0));
    CHECK(found.axis_of(AnatomicalPlane::sagittal) == 2);
    CHECK(found.axis_of(AnatomicalPlane::coronal) == 1);
    CHECK(found.warnings().empty());
}

TEST_CASE_METHOD(Volumes, "uneven spacing is reported") {
    stack.at_heights({0, 2, 4, 6.5, 8.5});
    const dicom::VolumeGeometry found = geometry();
    CHECK(found.spacing[0] == 2);
    CHECK(found.is_unevenly_spaced);
    CHECK(found.gaps.empty());
}

TEST_CASE_METHOD(Volumes, "missing slices are reported as gaps") {
    stack.at_heights({0, 2, 6, 8, 10, 20});
    const dicom::VolumeGeometry found = geometry();
    CHECK(found.spacing[0] == 2);
    CHECK(found.gaps == std::vector<std::size_t>{1, 4});
    CHECK(found.warnings().back() == "there are 2 gaps, the first after slice 1");
}

TEST_CASE_METHOD(Volumes, "a tilted gantry is reported, and the spacing is along the normal") {
    stack.with_slices(4).orientation = R"(1\0\0\0\0.9396926\-0.3420201)";
    const dicom::VolumeGeometry found = geometry();
    CHECK(is_near(found.tilt_degrees, 20));
    CHECK(is_near(found.spacing[0], 2 * 0.9396926));
    CHECK(found.warnings() ==
          std::vector<std::string>{"the gantry was tilted by 20 degrees, so the volume is sheared"});
}

TEST_CASE_METHOD(Volumes, "slices in one place are taken to be their thickness apart") {
    stack.at_heights({3, 3.00001, 3}).change = [](std::size_t, DicomBuilder& file) {
        file.set(0x0018'0050, "DS", "4");
    };
    const dicom::VolumeGeometry found = geometry();
    CHECK_FALSE(found.has_positions);
    CHECK(found.spacing[0] == 4);
}

TEST_CASE_METHOD(Volumes, "a plane is drawn upright and in proportion, however the slices were taken") {
    // A block 16 mm wide, 12 deep and 20 high, which is bright towards the patient's left, back and head.
    const auto brightness = [](bool is_left, bool is_back, bool is_high) {
        return static_cast<std::uint16_t>((is_left ? 40 : 0) + (is_back ? 80 : 0) + (is_high ? 120 : 0));
    };
    stack.pixel_spacing = R"(0.5\0.5)";
    if (GENERATE(true, false)) {
        stack.with_slices(10).rows = 24;
        stack.columns = 32;
        stack.value = [&](std::size_t z, std::size_t y, std::size_t x) {
            return brightness(x >= 16, y >= 12, z >= 5);
        };
    } else {
        for (int slice = 0; slice < 8; ++slice) {
            stack.positions.push_back(std::to_string(2 * slice) + R"(\0\0)");
        }
        stack.orientation = R"(0\1\0\0\0\-1)";
        stack.rows = 40;
        stack.columns = 24;
        stack.value = [&](std::size_t x, std::size_t z, std::size_t y) {
            return brightness(x >= 4, y >= 12, z < 20);
        };
    }
    stack.write(folder);
    const dicom::Volume block = volume();

    // The width, the height, and how much brighter the right and the top are than the bottom left.
    const auto measure = [&](AnatomicalPlane plane, std::uint32_t max_side = 0) {
        const dicom::Picture picture =
            dicom::draw_plane(block, plane, 1, {dicom::Window{128, 256}, max_side});
        const int corner = picture.samples[picture.samples.size() - picture.width];
        return std::vector{static_cast<int>(picture.width), static_cast<int>(picture.height),
                           picture.samples.back() - corner, picture.samples.front() - corner};
    };
    CHECK(measure(AnatomicalPlane::sagittal) == std::vector{24, 40, 80, 120});
    CHECK(measure(AnatomicalPlane::coronal) == std::vector{32, 40, 40, 120});
    CHECK(measure(AnatomicalPlane::axial) == std::vector{32, 24, 40, -80});
    CHECK(measure(AnatomicalPlane::coronal, 10) == std::vector{8, 10, 40, 120});
    CHECK_ERROR(invalid_argument, dicom::draw_plane(block, AnatomicalPlane::coronal, 24));
}

TEST_CASE_METHOD(Volumes, "a gap is drawn black, and each slice with its own rescale") {
    stack.at_heights({0, 1, 2, 5}).pixel_spacing = R"(1\1)";
    stack.value = [](std::size_t, std::size_t, std::size_t) { return std::uint16_t{10}; };
    stack.change = [](std::size_t slice, DicomBuilder& file) {
        file.set(0x0028'1052, "DS", "0").set(0x0028'1053, "DS", std::to_string(slice + 1));
    };
    stack.write(folder);
    const dicom::Volume pet = volume();
    CHECK(pet.geometry().rescale_varies);

    const dicom::Picture picture =
        dicom::draw_plane(pet, AnatomicalPlane::coronal, 0, {dicom::Window{128, 256}});
    std::vector<int> column;
    column.reserve(picture.height);
    for (std::size_t row = 0; row < picture.height; ++row) {
        column.push_back(picture.samples[row * picture.width]);
    }
    CHECK(column == std::vector{40, 0, 0, 30, 20, 10});
}

TEST_CASE_METHOD(Volumes, "an absurd spacing does not make an absurd picture") {
    stack.at_heights({0, 90000}).pixel_spacing = R"(0.0001\0.0001)";
    stack.write(folder);
    const dicom::Picture picture = dicom::draw_plane(volume(), AnatomicalPlane::coronal, 0);
    CHECK(picture.width == 1);
    CHECK(picture.height == 8192);
}

TEST_CASE_METHOD(Volumes, "the planes of real series equal those cut from the whole volume") {
    const auto data = test_data();
    if (!data) {
        return;
    }
    for (const auto& row : read_table(*data / "dicom" / "series.tsv")) {
        if (row.at("crc_sum") == "-") {
            continue;
        }
        CAPTURE(row.at("folder"));
        folder = *data / "dicom" / row.at("folder");
        restart(32 << 20);
        const dicom::Volume real = volume();
        CHECK(std::to_string(real.decoded()) == row.at("frames"));
        CHECK(real.geometry().warnings().empty());

        // The slices are held to the published sum, and the other planes to the slices.
        Voxels whole(real.size_of(real.whole()));
        const std::span<std::byte> bytes = std::as_writable_bytes(std::span{whole});
        const auto slice_bytes = static_cast<std::size_t>(real.geometry().frame.bytes());
        std::uint32_t crc_sum = 0;
        for (std::size_t slice = 0; slice < real.shape()[0]; ++slice) {
            real.read_bytes(real.plane(0, slice), bytes.subspan(slice * slice_bytes, slice_bytes));
            crc_sum += crc_of(text_of(bytes.subspan(slice * slice_bytes, slice_bytes)));
        }
        CHECK(std::to_string(crc_sum) == row.at("crc_sum"));

        for (const std::size_t axis : {1U, 2U}) {
            for (std::uint64_t index = 0; index < real.shape()[axis]; index += 17) {
                Voxels plane(real.size_of(real.plane(axis, index)));
                real.read_bytes(real.plane(axis, index), std::as_writable_bytes(std::span{plane}));
                REQUIRE((plane == cut_plane(whole, real.shape(), axis, index)));
            }
        }
        CHECK(cache->stats().peak_memory_bytes <= 32 << 20);
    }
}

}  // namespace
}  // namespace datacache::testing
