#include "remote/src/read_through/output_file.hpp"

#include <cerrno>
#include <random>

#include <datacache/error.hpp>

namespace datacache::remote {

namespace fs = std::filesystem;

OutputFile::~OutputFile() {
    if (!partial_.empty()) {
        std::remove(partial_.c_str());
    }
}

void OutputFile::write(std::span<const std::byte> bytes) {
    open();
    require(bytes.empty() || std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) == bytes.size());
}

void OutputFile::commit() {
    open();
    require(std::fclose(file_.release()) == 0);
    if (!partial_.empty()) {
        require(std::rename(partial_.c_str(), path_.c_str()) == 0);
        partial_.clear();
    }
}

void OutputFile::open() {
    if (file_) {
        return;
    }

    // A link is followed, and one that leads to no named file, as /dev/stdout may, is written through.
    std::error_code error;
    if (fs::path real = fs::canonical(path_, error); !error) {
        path_ = std::move(real);
    }
    const fs::file_status old = fs::symlink_status(path_, error);
    if (fs::exists(old) && !fs::is_regular_file(old)) {
        file_.reset(std::fopen(path_.c_str(), "wbe"));
        require(file_ != nullptr);
        return;
    }

    const fs::path partial = path_.parent_path() / (".datacache-" + std::to_string(std::random_device{}()));
    file_.reset(std::fopen(partial.c_str(), "wbxe"));
    require(file_ != nullptr);
    partial_ = partial;
    if (fs::exists(old)) {
        fs::permissions(partial_, old.permissions() & fs::perms::all, error);
    }
}

void OutputFile::require(bool succeeded) const {
    if (succeeded) {
        return;
    }
    const int number = errno;
    const ErrorCode code = number == ENOSPC || number == EDQUOT  ? ErrorCode::disk_full
                           : number == EACCES || number == EPERM ? ErrorCode::permission_denied
                                                                 : ErrorCode::io_error;
    throw Error{code, "cannot write " + path_.string() + ": " + std::generic_category().message(number)};
}

}  // namespace datacache::remote
