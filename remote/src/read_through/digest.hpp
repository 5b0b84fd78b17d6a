#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>

struct evp_md_ctx_st;

namespace datacache::remote {

/// A checksum as it is stored: 40 or 64 lower-case digits, or none. It may be given in upper case, and after
/// its algorithm, as in "sha256:...". Throws Error (invalid_argument).
[[nodiscard]] std::string normal_checksum(std::string_view checksum);

/// In lower-case hexadecimal.
[[nodiscard]] std::string sha256_of(std::string_view text);

/// Checks bytes against a normal checksum, whose length tells SHA-1 from SHA-256.
class Digest {
public:
    explicit Digest(std::string expected);

    void add(std::span<const std::byte> bytes);

    /// Throws Error (damaged), which names `item`, if the bytes so far do not match.
    void verify(std::string_view item) const;

private:
    using Context = std::unique_ptr<evp_md_ctx_st, void (*)(evp_md_ctx_st*)>;

    std::string expected_;
    Context context_;
};

}  // namespace datacache::remote
