#pragma once

#include <array>
#include <cstddef>
#include <filesystem>
#include <memory>
#include <span>
#include <string_view>

#include <datacache/export.hpp>

namespace datacache {

/// A secret key, and the standard primitives that the cache uses it with. The core has no implementation of
/// its own: call `make_cipher`. docs/security.md says how they are put together.
/// Thread-safe; never calls the cache, and never gives the key out.
class DATACACHE_API Cipher {
public:
    static constexpr std::size_t key_bytes = 32;

    using Nonce = std::array<std::byte, 12>;
    using Tag = std::array<std::byte, 16>;
    using Digest = std::array<std::byte, 32>;

    /// AES-256-GCM under one key, for one thread at a time. `in` and `out` have the same length, and are
    /// either the same memory or apart. `associated` is authenticated, and not encrypted.
    class DATACACHE_API Aead {
    public:
        virtual ~Aead() = default;

        /// The caller never uses a nonce twice.
        [[nodiscard]] virtual Tag seal(const Nonce& nonce, std::span<const std::byte> associated,
                                       std::span<const std::byte> in, std::span<std::byte> out) = 0;

        /// Returns false, with `out` zeroed, unless all is as it was sealed.
        [[nodiscard]] virtual bool open(const Nonce& nonce, std::span<const std::byte> associated,
                                        std::span<const std::byte> in, const Tag& tag,
                                        std::span<std::byte> out) = 0;
    };

    virtual ~Cipher() = default;

    /// The key of the result is HKDF-SHA-256 of this one, with `purpose` as the info.
    [[nodiscard]] virtual std::unique_ptr<Aead> derive(std::span<const std::byte> salt,
                                                       std::string_view purpose) const = 0;

    /// HMAC-SHA-256 of `first` followed by `second`. Its key is derived with no salt, for the purpose
    /// "datacache names".
    [[nodiscard]] virtual Digest mac(std::span<const std::byte> first,
                                     std::span<const std::byte> second) const = 0;

    /// The same primitives, with another key.
    [[nodiscard]] virtual std::shared_ptr<const Cipher> with_key(std::span<const std::byte> key) const = 0;
};

/// For Options::cipher. Link datacache::cipher, which uses OpenSSL. The key is 32 random bytes, and not a
/// password; it is copied, and the copy is wiped at the end. Throws Error (invalid_argument) for another
/// length.
[[nodiscard]] DATACACHE_API std::shared_ptr<const Cipher> make_cipher(std::span<const std::byte> key);

/// Changes the key that opens a directory, even while it is open. After a crash, exactly one of the two opens
/// it. The records keep their data key, so this does not revoke a data key that has leaked.
/// Throws Error: wrong_key, ...
DATACACHE_API void rekey(const std::filesystem::path& directory, const Cipher& old_key,
                         const Cipher& new_key);

}  // namespace datacache
