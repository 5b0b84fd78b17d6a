#pragma once

#include <filesystem>

#include "tests/support/temp_directory.hpp"

namespace datacache::testing {

/// A new self-signed certificate for 127.0.0.1, and its key, in the forms that users are given.
class Identity {
public:
    static constexpr const char* password = "open sesame";

    Identity();

    [[nodiscard]] std::filesystem::path certificate() const { return folder_.path() / "certificate.pem"; }
    [[nodiscard]] std::filesystem::path key() const { return folder_.path() / "key.pem"; }

    /// These are made on demand, and need the password.
    [[nodiscard]] std::filesystem::path encrypted_key() const;
    [[nodiscard]] std::filesystem::path pkcs12() const;

private:
    TempDirectory folder_;
};

}  // namespace datacache::testing
