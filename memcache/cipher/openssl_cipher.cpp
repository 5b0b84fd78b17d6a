// The Cipher's primitives, from OpenSSL 3. No other file of the cache's disk calls a cryptographic library.

#include <datacache/cipher.hpp>

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>

#include <algorithm>
#include <climits>
#include <string>

#include <datacache/error.hpp>

namespace datacache {
namespace {

using ConstBytes = std::span<const std::byte>;
using Bytes = std::span<std::byte>;

template <auto release>
struct Release {
    void operator()(auto* object) const noexcept { release(object); }
};

template <class Object, auto release>
using Handle = std::unique_ptr<Object, Release<release>>;

void require(bool succeeded, const char* action) {
    if (!succeeded) {
        // The thread's queue of errors is the host's too, so nothing is left on it.
        const char* const reason = ERR_reason_error_string(ERR_get_error());
        ERR_clear_error();
        throw Error{ErrorCode::unsupported, std::string{"OpenSSL cannot "} + action + ": " +
                                                (reason != nullptr ? reason : "it gives no reason")};
    }
}

const unsigned char* raw(ConstBytes bytes) noexcept {
    return reinterpret_cast<const unsigned char*>(bytes.data());
}

unsigned char* writable(Bytes bytes) noexcept {
    return reinterpret_cast<unsigned char*>(bytes.data());
}

OSSL_PARAM input(const char* name, ConstBytes bytes) noexcept {
    return OSSL_PARAM_construct_octet_string(name, const_cast<std::byte*>(bytes.data()), bytes.size());
}

OSSL_PARAM sha256(const char* name) noexcept {
    return OSSL_PARAM_construct_utf8_string(name, const_cast<char*>("SHA256"), 0);
}

struct Key {
    Key() = default;
    Key(const Key&) = delete;
    Key& operator=(const Key&) = delete;
    ~Key() { OPENSSL_cleanse(bytes.data(), bytes.size()); }

    std::array<std::byte, Cipher::key_bytes> bytes{};
};

class Gcm final : public Cipher::Aead {
public:
    Gcm(const EVP_CIPHER* aes, const Key& key) {
        require(context_ && EVP_CipherInit_ex2(context_.get(), aes, raw(key.bytes), nullptr, 1, nullptr) == 1,
                "set a key");
    }

    Cipher::Tag seal(const Cipher::Nonce& nonce, ConstBytes associated, ConstBytes in, Bytes out) override {
        Cipher::Tag tag{};
        require(
            run(encrypting, nonce, associated, in, out) && finish() && control(EVP_CTRL_AEAD_GET_TAG, tag),
            "encrypt");
        return tag;
    }

    bool open(const Cipher::Nonce& nonce, ConstBytes associated, ConstBytes in, const Cipher::Tag& tag,
              Bytes out) override {
        Cipher::Tag expected = tag;
        const bool ran =
            run(decrypting, nonce, associated, in, out) && control(EVP_CTRL_AEAD_SET_TAG, expected);
        if (ran && finish()) {
            return true;
        }
        std::ranges::fill(out, std::byte{});
        require(ran, "decrypt");
        return false;
    }

private:
    static constexpr int decrypting = 0;
    static constexpr int encrypting = 1;

    bool run(int direction, const Cipher::Nonce& nonce, ConstBytes associated, ConstBytes in, Bytes out) {
        return in.size() == out.size() &&
               EVP_CipherInit_ex2(context_.get(), nullptr, nullptr, raw(nonce), direction, nullptr) == 1 &&
               update(associated, nullptr) && update(in, writable(out));
    }

    bool update(ConstBytes in, unsigned char* out) {
        int written = 0;
        return in.empty() || (in.size() <= INT_MAX && EVP_CipherUpdate(context_.get(), out, &written, raw(in),
                                                                       static_cast<int>(in.size())) == 1);
    }

    /// GCM holds no bytes back. When decrypting, this is what compares the tag.
    bool finish() {
        std::array<unsigned char, EVP_MAX_BLOCK_LENGTH> unused{};
        int written = 0;
        return EVP_CipherFinal_ex(context_.get(), unused.data(), &written) == 1;
    }

    bool control(int request, Cipher::Tag& tag) {
        return EVP_CIPHER_CTX_ctrl(context_.get(), request, static_cast<int>(tag.size()), tag.data()) == 1;
    }

    Handle<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free> context_{EVP_CIPHER_CTX_new()};
};

class OpenSslCipher final : public Cipher {
public:
    explicit OpenSslCipher(ConstBytes key) {
        require(aes_ && hkdf_ && hmac_, "provide AES-256-GCM, HKDF and HMAC");
        std::ranges::copy(key, key_.bytes.begin());

        Key for_names;
        derive_key({}, "datacache names", for_names);
        const std::array parameters{sha256(OSSL_MAC_PARAM_DIGEST), OSSL_PARAM_construct_end()};
        keyed_hmac_.reset(EVP_MAC_CTX_new(hmac_.get()));
        require(keyed_hmac_ &&
                    EVP_MAC_init(keyed_hmac_.get(), raw(for_names.bytes), key_bytes, parameters.data()) == 1,
                "set a key");
    }

    [[nodiscard]] std::unique_ptr<Aead> derive(ConstBytes salt, std::string_view purpose) const override {
        Key derived;
        derive_key(salt, purpose, derived);
        return std::make_unique<Gcm>(aes_.get(), derived);
    }

    [[nodiscard]] Digest mac(ConstBytes first, ConstBytes second) const override {
        const Handle<EVP_MAC_CTX, EVP_MAC_CTX_free> context{EVP_MAC_CTX_dup(keyed_hmac_.get())};
        Digest digest{};
        std::size_t written = 0;
        require(context && EVP_MAC_update(context.get(), raw(first), first.size()) == 1 &&
                    EVP_MAC_update(context.get(), raw(second), second.size()) == 1 &&
                    EVP_MAC_final(context.get(), writable(digest), &written, digest.size()) == 1,
                "compute an HMAC");
        return digest;
    }

    [[nodiscard]] std::shared_ptr<const Cipher> with_key(ConstBytes key) const override {
        return make_cipher(key);
    }

private:
    void derive_key(ConstBytes salt, std::string_view purpose, Key& derived) const {
        const Handle<EVP_KDF_CTX, EVP_KDF_CTX_free> context{EVP_KDF_CTX_new(hkdf_.get())};
        const std::array parameters{
            sha256(OSSL_KDF_PARAM_DIGEST), input(OSSL_KDF_PARAM_KEY, key_.bytes),
            input(OSSL_KDF_PARAM_INFO, std::as_bytes(std::span{purpose})),
            salt.empty() ? OSSL_PARAM_construct_end() : input(OSSL_KDF_PARAM_SALT, salt),
            OSSL_PARAM_construct_end()};
        require(context &&
                    EVP_KDF_derive(context.get(), writable(derived.bytes), key_bytes, parameters.data()) == 1,
                "derive a key");
    }

    Key key_;
    Handle<EVP_CIPHER, EVP_CIPHER_free> aes_{EVP_CIPHER_fetch(nullptr, "AES-256-GCM", nullptr)};
    Handle<EVP_KDF, EVP_KDF_free> hkdf_{EVP_KDF_fetch(nullptr, "HKDF", nullptr)};
    Handle<EVP_MAC, EVP_MAC_free> hmac_{EVP_MAC_fetch(nullptr, "HMAC", nullptr)};
    Handle<EVP_MAC_CTX, EVP_MAC_CTX_free> keyed_hmac_;  // Only ever copied.
};

}  // namespace

std::shared_ptr<const Cipher> make_cipher(std::span<const std::byte> key) {
    if (key.size() != Cipher::key_bytes) {
        throw Error{ErrorCode::invalid_argument,
                    "a key is 32 bytes, and this one has " + std::to_string(key.size())};
    }

    // A cache that is destroyed at exit still has to encrypt its last writes.
    require(OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, nullptr) == 1, "start");
    return std::make_shared<const OpenSslCipher>(key);
}

}  // namespace datacache
