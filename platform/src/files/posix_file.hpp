#pragma once

#include <sys/stat.h>

#include <memory>
#include <string>

#include "platform/internal/descriptor.hpp"
#include "platform/src/file_system.hpp"

namespace datacache::platform {

[[nodiscard]] FileStatus to_file_status(const struct stat& status) noexcept;

/// `path` is below `root`; both are for messages. Null if the descriptor is not a regular file's.
[[nodiscard]] std::unique_ptr<File> adopt_file(Descriptor descriptor, std::shared_ptr<const std::string> root,
                                               std::string path);

/// For the engines. The file is one that `adopt_file` made, or a decorator of one.
[[nodiscard]] int descriptor_of(File& file) noexcept;
[[nodiscard]] std::string shown_path(File& file);

/// The two joined, as a message shows them.
[[nodiscard]] std::string shown_path(const std::string& root, const std::string& path);

}  // namespace datacache::platform
