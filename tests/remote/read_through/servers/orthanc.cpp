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

}  // namespace

Orthanc::Orthanc() {
    write_whole_file(folder_.path() / "orthanc.json", R"({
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
