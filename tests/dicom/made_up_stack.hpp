#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "tests/dicom/builder.hpp"
#include "tests/dicom/files.hpp"

namespace datacache::testing {

/// A series of 16-bit slices, a file for each. It is axial unless told otherwise.
struct MadeUpStack {
    std::uint16_t rows = 6;
    std::uint16_t columns = 8;
    std::vector<std::string> positions{};
    std::string orientation = R"(1\0\0\0\1\0)";
    std::string pixel_spacing = R"(0.5\0.25)";

    std::function<std::uint16_t(std::size_t slice, std::size_t row, std::size_t column)> value =
        [](std::size_t slice, std::size_t row, std::size_t column) {
            return static_cast<std::uint16_t>(slice * 7919 + row * 613 + column);
        };
    std::function<void(std::size_t slice, DicomBuilder&)> change = [](std::size_t, DicomBuilder&) {};

    MadeUpStack& at_heights(const std::vector<double>& heights) {
        for (const double z : heights) {
            positions.push_back(R"(-10\20\)" + std::to_string(z));
        }
        return *this;
    }

    /// They are 2 mm apart.
    MadeUpStack& with_slices(std::size_t count) {
        for (std::size_t slice = 0; slice < count; ++slice) {
            at_heights({2.0 * static_cast<double>(slice)});
        }
        return *this;
    }

    /// Writes the files 0.dcm, 1.dcm and so on, and returns all their voxels.
    std::vector<std::uint16_t> write(const std::filesystem::path& folder) const {
        std::vector<std::uint16_t> all;
        for (std::size_t slice = 0; slice < positions.size(); ++slice) {
            std::vector<std::uint16_t> pixels(std::size_t{rows} * columns);
            for (std::size_t index = 0; index < pixels.size(); ++index) {
                pixels[index] = value(slice, index / columns, index % columns);
            }
            all.insert(all.end(), pixels.begin(), pixels.end());

            DicomBuilder file;
            file.image(columns, rows, 16)
                .set(tag::instance_number, "IS", std::to_string(slice))
                .set(tag::position, "DS", positions[slice])
                .set(tag::orientation, "DS", orientation)
                .set(0x0028'0030, "DS", pixel_spacing)
                .pixels(bytes_of(pixels));
            change(slice, file);
            save(folder / (std::to_string(slice) + ".dcm"), file.file());
        }
        return all;
    }
};

}  // namespace datacache::testing
