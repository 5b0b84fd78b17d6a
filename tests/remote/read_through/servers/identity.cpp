#include "tests/remote/read_through/servers/identity.hpp"

#include "tests/remote/read_through/servers/loopback.hpp"

namespace datacache::testing {

Identity::Identity() {
    Program{folder_.path(),
            {"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
             "-subj", "/CN=" + folder_.path().filename().string(), "-addext", "subjectAltName=IP:127.0.0.1",
             "-keyout", key(), "-out", certificate()}}
        .await_success();
}

std::filesystem::path Identity::encrypted_key() const {
    std::filesystem::path file = folder_.path() / "encrypted.pem";
    Program{folder_.path(),
            {"openssl", "pkey", "-in", key(), "-aes256", "-passout", std::string{"pass:"} + password, "-out",
             file}}
        .await_success();
    return file;
}

std::filesystem::path Identity::pkcs12() const {
    std::filesystem::path file = folder_.path() / "identity.PFX";
    Program{folder_.path(),
            {"openssl", "pkcs12", "-export", "-in", certificate(), "-inkey", key(), "-passout",
             std::string{"pass:"} + password, "-out", file}}
        .await_success();
    return file;
}

}  // namespace datacache::testing
