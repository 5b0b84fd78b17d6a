#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>

#include <datacache/cipher.hpp>

#include "tools/src/command/subcommand.hpp"

namespace datacache::tools {

/// An option whose value is a file, or a pipe, that holds a key: 32 bytes, or 64 hexadecimal digits.
/// No message shows what the file holds.
[[nodiscard]] Argument key_file_option(std::string name, std::string help,
                                       std::shared_ptr<const Cipher>& key);

/// `make_cipher`, if this build has it.
[[nodiscard]] std::shared_ptr<const Cipher> cipher_with(std::span<const std::byte> key);

}  // namespace datacache::tools
