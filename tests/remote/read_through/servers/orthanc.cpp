#include "tests/remote/read_through/servers/orthanc.hpp"

#include <set>

namespace datacache::testing {
namespace {

/// The first string that has this name in Orthanc's JSON; empty if there is none.
std::string json_string(const std::string& json, const std::string& name) {
    const std::string opening = '"' + name + "\" : \"";
    const std::size_t at = json.find(opening);
    const std::size_t start = at + opening.size();
    return at == std::string::npos ? "" : json.substr(start, json.find('"', start) - start);
}

std::string little_endian(std::size_t value, std::size_t bytes) {
    std::string text;
    for (; text.size() < bytes; value >>= 8U) {
        text += static_cast<char>(value & 0xFFU);
    }
    return text;
}

/// Implicit VR, little-endian.
std::string dicom_element(std::uint32_t tag, std::string value) {
    value.resize(value.size() + value.size() % 2);
    return little_endian(tag >> 16U, 2) + little_endian(tag, 2) + little_endian(value.size(), 4) + value;
}

std::string grey_image(const std::string& study, int series, int image, std::uint16_t side) {
    using namespace std::string_literals;
    const std::string series_uid = study + '.' + std::to_string(series);
    const auto word = [](std::uint32_t tag, std::size_t value) {
        return dicom_element(tag, little_endian(value, 2));
    };
    return std::string(128, '\0') + "DICM\2\0\0\0UL\4\0\32\0\0\0\2\0\20\0UI\22\0"s + "1.2.840.10008.1.2\0"s +
           dicom_element(0x0008'0016, "1.2.840.10008.5.1.4.1.1.7") +
           dicom_element(0x0008'0018, series_uid + '.' + std::to_string(image)) +
           dicom_element(0x0010'0020, "ID") + dicom_element(0x0020'000D, study) +
           dicom_element(0x0020'000E, series_uid) + word(0x0028'0002, 1) +
           dicom_element(0x0028'0004, "MONOCHROME2 ") + word(0x0028'0010, side) + word(0x0028'0011, side) +
           word(0x0028'0100, 8) + word(0x0028'0101, 8) + word(0x0028'0102, 7) + word(0x0028'0103, 0) +
           dicom_element(0x7FE0'0010, std::string(std::size_t{side} * side, static_cast<char>('0' + image)));
}

}  // namespace

Orthanc::Orthanc(const std::string& settings) {
    write_whole_file(folder_.path() / "orthanc.json", "{" + settings + R"(
        "Plugins": ["/usr/share/orthanc/plugins/libOrthancDicomWeb.so"],
        "DicomServerEnabled": false, "RemoteAccessAllowed": false, "WebDavEnabled": false,
        "HttpCompressionEnabled": false, "HttpThreadsCount": 16,
        "StorageDirectory": "storage", "IndexDirectory": "storage", "TemporaryDirectory": ".",
        "SyncStorageArea": false, "StoreMD5ForAttachments": false, "SaveJobs": false, "OverwriteInstances": true,
        "HttpPort": )" + std::to_string(port_.number()) + "}");
    program_.emplace(folder_.path(), std::vector<std::string>{"Orthanc", "orthanc.json"},
                     std::vector<std::string>{"LD_PRELOAD=" DATACACHE_LOOPBACK_ONLY});
    program_->await_listening(port_);
}

std::string Orthanc::url(std::string_view path) const {
    return port_.url("/dicom-web" + std::string{path});
}

std::optional<Orthanc::Stored> Orthanc::store(const std::filesystem::path& file) {
    const std::string receipt = upload(file);
    return json_string(receipt, "ID").empty() ? std::nullopt : std::optional{urls_of(receipt)};
}

Orthanc::Stored Orthanc::store_folder(const std::filesystem::path& folder, std::size_t max_files) {
    const std::set<std::filesystem::path> files{std::filesystem::directory_iterator{folder}, {}};
    std::string receipt;
    for (auto file = files.begin(); file != files.end() && max_files > 0; ++file, --max_files) {
        receipt = upload(*file);
        if (json_string(receipt, "ID").empty()) {
            throw std::runtime_error{"Orthanc refused " + file->string() + ": " + receipt};
        }
    }
    return urls_of(receipt);
}

std::string Orthanc::store_study(int number, int series, int images_each, std::uint16_t side) {
    const std::string uid = "1.2." + std::to_string(number);
    for (int image = 0; image < series * images_each; ++image) {
        const std::string receipt = port_.ask(
            "POST", "/instances", grey_image(uid, 1 + image / images_each, 1 + image % images_each, side));
        if (json_string(receipt, "ID").empty()) {
            throw std::runtime_error{"Orthanc refused an image: " + receipt};
        }
    }
    return "/studies/" + uid;
}

void Orthanc::remove(const Stored& stored) {
    static_cast<void>(port_.ask("DELETE", "/instances/" + stored.orthanc_id));
}

std::string Orthanc::upload(const std::filesystem::path& file) const {
    return port_.ask("POST", "/instances", read_whole_file(file));
}

Orthanc::Stored Orthanc::urls_of(const std::string& receipt) const {
    const auto uid = [&](const std::string& level, const std::string& id, const std::string& tag) {
        return level + json_string(port_.ask("GET", level + json_string(receipt, id)), tag);
    };
    Stored stored;
    stored.orthanc_id = json_string(receipt, "ID");
    stored.study = url(uid("/studies/", "ParentStudy", "StudyInstanceUID"));
    stored.series = stored.study + uid("/series/", "ParentSeries", "SeriesInstanceUID");
    stored.instance = stored.series + uid("/instances/", "ID", "SOPInstanceUID");
    return stored;
}

}  // namespace datacache::testing
