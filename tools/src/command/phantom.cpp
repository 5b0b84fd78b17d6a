#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcdatset.h>
#include <dcmtk/dcmdata/dcdeftag.h>
#include <dcmtk/dcmdata/dcfilefo.h>
#include <dcmtk/dcmdata/dcuid.h>
#include <dcmtk/dcmjpls/djencode.h>
#include <dcmtk/dcmjpls/djrparam.h>
#include <dcmtk/oflog/oflog.h>

#include <filesystem>
#include <iostream>

#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/chest_model.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/subcommand.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

/// Made from a UUID. The UIDs are fixed, so that the same arguments give the same files.
constexpr std::string_view phantom_uid_root = "2.25.211467329583410276540912873365108442917";

class Phantom final : public Subcommand {
public:
    Usage describe() override {
        return {"phantom",
                "Write a made-up chest CT to play",
                "The files are DICOM, compressed with JPEG-LS, and named phantom-0001.dcm and so on.",
                {{.name = "DIR",
                  .help = "Where to write it; made if it does not exist",
                  .take = [this](const std::string& path) { directory_ = path; },
                  .required = true},
                 {"--slices", "N", "How many slices (default: 160)",
                  [this](const std::string& count) { slices_ = parse_count(count, 1, 9999); }},
                 {"--size", "N", "Pixels on each side (default: 512)",
                  [this](const std::string& count) {
                      side_ = static_cast<std::uint16_t>(parse_count(count, 16, 4096));
                  }},
                 cache_.key_file("Check this key; nothing here is encrypted"),
                 cache_.config("Check this TOML file; no option in it changes the phantom")}};
    }

    Exit run(Format format) override {
        static_cast<void>(cache_.configuration());
        if (std::error_code error; !std::filesystem::create_directories(directory_, error) && error) {
            throw Error{ErrorCode::io_error, "cannot make " + directory_.string() + ": " + error.message()};
        }
        const std::uint64_t bytes = write_slices();

        if (format == Format::json) {
            print(Json::object({{"directory", directory_.string()}, {"slices", slices_}, {"bytes", bytes}}));
        } else {
            std::cout << "Wrote " << format_count(slices_, "slice") << " to "
                      << printable(directory_.string()) << ": " << format_size(bytes) << ", or "
                      << format_size(slices_ * side_ * side_ * 2) << " decoded.\n";
        }
        return Exit::success;
    }

private:
    [[nodiscard]] std::uint64_t write_slices() const {
        OFLog::configure(OFLogger::ERROR_LOG_LEVEL);
        DJLSEncoderRegistration::registerCodecs();
        const ChestModel model;
        ProgressBar progress{"Writing", slices_};
        std::uint64_t bytes = 0;
        for (std::uint64_t number = 1; number <= slices_; ++number) {
            const std::string digits = std::to_string(10'000 + number).substr(1);
            const std::filesystem::path path = directory_ / ("phantom-" + digits + ".dcm");
            write_slice(model, number, path);
            bytes += std::filesystem::file_size(path);
            progress.show(number);
        }
        DJLSEncoderRegistration::cleanup();
        return bytes;
    }

    void write_slice(const ChestModel& model, std::uint64_t number, const std::filesystem::path& path) const {
        const double thickness = ChestModel::length / static_cast<double>(slices_);
        const double z = (static_cast<double>(number) - 0.5) * thickness;
        const std::vector<std::uint16_t> pixels = model.slice(z, side_);

        DcmFileFormat file;
        DcmDataset& data_set = *file.getDataset();
        put_identity(data_set, number);
        put_geometry(data_set, z, thickness);
        data_set.putAndInsertUint16Array(DCM_PixelData, pixels.data(), pixels.size());

        const DJLSRepresentationParameter lossless{0, OFTrue};
        OFCondition status = data_set.chooseRepresentation(EXS_JPEGLSLossless, &lossless);
        if (status.good()) {
            status = file.saveFile(path.c_str(), EXS_JPEGLSLossless);
        }
        if (status.bad()) {
            throw Error{ErrorCode::io_error, "cannot write " + path.string() + ": " + status.text()};
        }
    }

    static void put(DcmDataset& data_set, std::initializer_list<std::pair<DcmTagKey, std::string>> values) {
        for (const auto& [tag, value] : values) {
            data_set.putAndInsertString(tag, value.c_str());
        }
    }

    void put_identity(DcmDataset& data_set, std::uint64_t number) const {
        const std::string study{phantom_uid_root};
        const std::string series = study + '.' + std::to_string(side_) + '.' + std::to_string(slices_);
        put(data_set, {{DCM_SOPClassUID, UID_CTImageStorage},
                       {DCM_StudyInstanceUID, study},
                       {DCM_FrameOfReferenceUID, study + ".1"},
                       {DCM_SeriesInstanceUID, series},
                       {DCM_SOPInstanceUID, series + '.' + std::to_string(number)},
                       {DCM_PatientName, "Phantom^Chest"},
                       {DCM_PatientID, "PHANTOM"},
                       {DCM_Modality, "CT"},
                       {DCM_ImageType, "DERIVED\\SECONDARY\\AXIAL"},
                       {DCM_SeriesDescription, "Synthetic chest"},
                       {DCM_SeriesNumber, "1"},
                       {DCM_InstanceNumber, std::to_string(number)}});
    }

    void put_geometry(DcmDataset& data_set, double z, double thickness) const {
        const std::string corner = format_fixed(-ChestModel::field_of_view / 2, 1);
        const std::string spacing = format_fixed(ChestModel::field_of_view / side_, 6);
        put(data_set, {{DCM_ImagePositionPatient, corner + '\\' + corner + '\\' + format_fixed(z, 4)},
                       {DCM_ImageOrientationPatient, R"(1\0\0\0\1\0)"},
                       {DCM_PixelSpacing, spacing + '\\' + spacing},
                       {DCM_SliceThickness, format_fixed(thickness, 4)},
                       {DCM_Rows, std::to_string(side_)},
                       {DCM_Columns, std::to_string(side_)},
                       {DCM_SamplesPerPixel, "1"},
                       {DCM_PhotometricInterpretation, "MONOCHROME2"},
                       {DCM_BitsAllocated, "16"},
                       {DCM_BitsStored, "12"},
                       {DCM_HighBit, "11"},
                       {DCM_PixelRepresentation, "0"},
                       {DCM_RescaleSlope, "1"},
                       {DCM_RescaleIntercept, std::to_string(ChestModel::lowest_hounsfield)},
                       {DCM_WindowCenter, "-200"},
                       {DCM_WindowWidth, "1600"}});
    }

    CacheArguments cache_;
    std::filesystem::path directory_;
    std::uint64_t slices_ = 160;
    std::uint16_t side_ = 512;
};

}  // namespace

std::unique_ptr<Subcommand> make_phantom() {
    return std::make_unique<Phantom>();
}

}  // namespace datacache::tools
