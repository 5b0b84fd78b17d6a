#pragma once

#include <optional>
#include <string>

#include "tests/remote/read_through/servers/loopback.hpp"
#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// A real Orthanc, with its DICOMweb plug-in, on loopback. It is slow to start and to fill: let one serve
/// many checks.
class Orthanc {
public:
    /// `settings` are members of its configuration, each followed by a comma.
    explicit Orthanc(const std::string& settings = {});

    /// The root of its DICOMweb service, with `path` after it.
    [[nodiscard]] std::string url(std::string_view path = {}) const;

    /// The DICOMweb URLs of a stored file's study, series and instance.
    struct Stored {
        std::string study;
        std::string series;
        std::string instance;
        std::string orthanc_id;
    };

    /// Nothing if Orthanc will not take the file.
    std::optional<Stored> store(const std::filesystem::path& file);

    /// Stores the folder's files, by name, up to a number, and returns the last one's URLs.
    Stored store_folder(const std::filesystem::path& folder, std::size_t max_files = SIZE_MAX);

    /// Stores the study "1.2.{number}", whose series are "1.2.{number}.1" and so on, and returns its path
    /// below the service's root. Each image is `side` by `side` bytes.
    std::string store_study(int number, int series, int images_each, std::uint16_t side = 2);

    /// Orthanc serves neither of two instances that have the same UIDs and different patients.
    void remove(const Stored& stored);

    void stop() { program_.reset(); }

private:
    [[nodiscard]] std::string upload(const std::filesystem::path& file) const;
    [[nodiscard]] Stored urls_of(const std::string& receipt) const;

    TempDirectory folder_;
    ReservedPort port_;
    std::optional<Program> program_;
};

}  // namespace datacache::testing
