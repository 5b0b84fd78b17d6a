#pragma once

#include <array>
#include <filesystem>
#include <string>

#include <datacache/dicom.hpp>

#include "tests/dicom/made_up_stack.hpp"
#include "tests/support/wait.hpp"

namespace datacache::testing {

struct MadeUpStudy {
    std::string uid{};
    std::string modality{};
    std::string description{};
    std::string body_part{};
    std::string date{};
    std::string series_number = "1";
    std::size_t slices = 0;

    /// Writes one series, with the patient's name in the files and in their paths. Slice n is 2n mm up, and
    /// white in column n alone. Neither the files' names nor their InstanceNumbers are in that order.
    [[nodiscard]] std::filesystem::path write(const std::filesystem::path& home) const {
        MadeUpStack stack{.rows = 32, .columns = 32};
        stack.value = [](std::size_t slice, std::size_t /*row*/, std::size_t column) {
            return static_cast<std::uint16_t>(column == slice ? 1000 : 0);
        };
        stack.change = [this](std::size_t slice, DicomBuilder& file) {
            const std::string series = uid + '.' + series_number;
            file.set(0x0008'0005, "CS", "ISO_IR 192")
                .set(0x0008'0018, "UI", series + '.' + std::to_string(slice + 1))
                .set(0x0008'0020, "DA", date)
                .set(0x0008'0060, "CS", modality)
                .set(0x0008'1030, "LO", description)
                .set(0x0008'103E, "LO", description.empty() ? "" : "Series " + series_number)
                .set(0x0010'0010, "PN", "Doe^Jane")
                .set(0x0018'0015, "CS", body_part)
                .set(tag::study, "UI", uid)
                .set(tag::series, "UI", series)
                .set(tag::series_number, "IS", series_number)
                .set(tag::instance_number, "IS", std::to_string(100 - slice));
        };
        std::filesystem::path folder = home / "Doe_Jane" / uid / series_number;
        stack.with_slices(slices).write(folder);
        return folder;
    }
};

inline const MadeUpStudy chest_ct{
    .uid = "1.2.3.2024", .modality = "CT", .body_part = "CHEST", .date = "20190304", .slices = 24};
inline const MadeUpStudy shoulder_mr{.uid = "1.2.3.9",
                                     .modality = "MR",
                                     .description = "Épaule <b>droite</b>",
                                     .date = "20240425",
                                     .series_number = "10",
                                     .slices = 3};

/// Caches every frame, once the files are old enough for the cache to remember them.
inline dicom::Series play_into(DataCache& cache, const std::filesystem::path& folder) {
    dicom::Series series;
    static_cast<void>(eventually([&] {
        series = dicom::open_series(std::array{folder}, cache).series.at(0);
        return std::ranges::all_of(series.files, [&cache](const dicom::File& file) {
            return cache.contains({"dicom-files", file.path().native()});
        });
    }));
    for (const dicom::File& file : series.files) {
        for (std::size_t frame = 0; frame < file.frames(); ++frame) {
            static_cast<void>(file.get(cache, frame));
        }
    }
    cache.flush();
    return series;
}

}  // namespace datacache::testing
