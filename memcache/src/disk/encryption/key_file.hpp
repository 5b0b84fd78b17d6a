#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <memory>

#include <datacache/cipher.hpp>
#include <datacache/options.hpp>

#include "platform/src/file_system.hpp"

namespace datacache::disk {

/// The file `encryption/key`: a directory's data key, encrypted with the application's key.
using WrappedKey = std::array<std::byte, 96>;

/// Decides whether a directory may be opened with these options, and holds its data key.
///
/// A directory is encrypted if it has the folder `encryption`. An opener with a key makes that folder and
/// then looks for the records' folder, and one without does the reverse. So however they race, at least one
/// sees the other, and the two never share a directory.
class KeyFile {
public:
    /// Gives a new directory a data key, durably. Throws Error (wrong_key), having changed nothing.
    KeyFile(platform::FileSystem& files, const Options& options);

    /// Null if the directory is not encrypted.
    [[nodiscard]] const std::shared_ptr<const Cipher>& data_key() const noexcept { return data_key_; }

    /// To be called before the records' folder is made. Puts the key back in a directory that was emptied.
    void restore() const;

    /// To be called after the records' folder is made. Throws Error (wrong_key) if a key is needed and
    /// absent.
    void require_not_missing() const;

private:
    platform::FileSystem* files_;
    std::shared_ptr<const Cipher> key_;
    std::chrono::milliseconds lock_timeout_;
    WrappedKey wrapped_{};
    std::shared_ptr<const Cipher> data_key_;
};

/// See datacache::rekey.
void rewrap_data_key(platform::FileSystem& files, const Cipher& old_key, const Cipher& new_key);

}  // namespace datacache::disk
