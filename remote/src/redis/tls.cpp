#include "remote/src/redis/tls.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <array>
#include <system_error>

namespace datacache::redis {
namespace {

/// How much is encrypted before it is sent, and how much is received at once.
constexpr std::size_t tls_batch_bytes = 32 << 10;

/// Empties this thread's queue of errors, and describes the first.
std::string take_openssl_reason() {
    const unsigned long code = ERR_peek_error();
    ERR_clear_error();
    if (ERR_GET_LIB(code) == ERR_LIB_SYS) {
        return std::generic_category().message(ERR_GET_REASON(code));
    }
    const char* const reason = ERR_reason_error_string(code);
    return reason != nullptr ? reason : "OpenSSL gives no reason";
}

void require_usable(int result, const char* parameter, const std::string& file) {
    if (result != 1) {
        throw Error{ErrorCode::invalid_argument, std::string{"cannot use the master's "} + parameter + " " +
                                                     file + ": " + take_openssl_reason()};
    }
}

void use_client_certificate(SSL_CTX* context, const TlsOptions& options) {
    // With a password, even an empty one, OpenSSL does not prompt for it.
    std::string password = options.key_password;
    SSL_CTX_set_default_passwd_cb_userdata(context, password.data());

    const std::string& key_file = options.key_file.empty() ? options.cert_file : options.key_file;
    require_usable(SSL_CTX_use_certificate_chain_file(context, options.cert_file.c_str()), "cert_file",
                   options.cert_file);
    require_usable(SSL_CTX_use_PrivateKey_file(context, key_file.c_str(), SSL_FILETYPE_PEM), "key_file",
                   key_file);
    require_usable(SSL_CTX_check_private_key(context), "key_file", key_file);
    SSL_CTX_set_default_passwd_cb_userdata(context, nullptr);
}

}  // namespace

TlsContext::TlsContext(const TlsOptions& options)
    : context_{SSL_CTX_new(TLS_client_method()), SSL_CTX_free}, server_name_{options.server_name} {
    if (!context_) {
        throw Error{ErrorCode::unsupported, "OpenSSL cannot start: " + take_openssl_reason()};
    }
    SSL_CTX_set_min_proto_version(context_.get(), TLS1_2_VERSION);
    SSL_CTX_set_verify(context_.get(), SSL_VERIFY_PEER, nullptr);

    // A renegotiation would have a write wait for a read.
    SSL_CTX_set_options(context_.get(), SSL_OP_NO_RENEGOTIATION);

    ERR_clear_error();
    if (options.ca_file.empty()) {
        SSL_CTX_set_default_verify_paths(context_.get());
    } else {
        require_usable(SSL_CTX_load_verify_locations(context_.get(), options.ca_file.c_str(), nullptr),
                       "ca_file", options.ca_file);
    }
    if (!options.cert_file.empty()) {
        use_client_certificate(context_.get(), options);
    }
}

template <class Call>
void TlsSession::drive(Call call) {
    std::unique_lock lock{mutex_};
    for (;;) {
        ERR_clear_error();
        const int result = call();
        if (result == 1) {
            return;
        }
        if (SSL_get_error(session_.get(), result) != SSL_ERROR_WANT_READ) {
            fail();
        }
        send_pending();

        lock.unlock();
        const auto count = static_cast<int>(socket_.receive(received_));
        lock.lock();
        if (BIO_write(SSL_get_rbio(session_.get()), received_.data(), count) != count) {
            fail();
        }
    }
}

TlsSession::TlsSession(const TlsContext& context, Socket& socket)
    : socket_{socket}, received_(tls_batch_bytes), session_{SSL_new(context.context_.get()), SSL_free} {
    if (!session_) {
        throw std::bad_alloc{};
    }
    SSL_set_bio(session_.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    if (SSL_get_rbio(session_.get()) == nullptr || SSL_get_wbio(session_.get()) == nullptr) {
        throw std::bad_alloc{};
    }
    expect_name(context.server_name_.empty() ? socket.address().host : context.server_name_);

    // The handshake's last message leaves with the first command.
    drive([this] { return SSL_connect(session_.get()); });
}

void TlsSession::expect_name(const std::string& name) {
    SSL* const session = session_.get();
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), name.c_str()) == 1) {
        return;
    }
    std::string indicated = name;
    SSL_set_hostflags(session, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (SSL_set1_host(session, name.c_str()) != 1 ||
        SSL_ctrl(session, SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name, indicated.data()) != 1) {
        fail();
    }
}

void TlsSession::send(std::span<const Bytes> parts) {
    try {
        encrypt_and_send(parts);
    } catch (const Timeout&) {
        throw;
    } catch (const Error&) {
        // In TLS 1.3 a server refuses our certificate after the handshake. Its alert says more than our
        // failure.
        if (std::array<char, 1> byte{}; !has_reply_) {
            static_cast<void>(receive(byte));
        }
        throw;
    }
}

void TlsSession::encrypt_and_send(std::span<const Bytes> parts) {
    const std::lock_guard lock{mutex_};
    for (Bytes rest : parts) {
        while (!rest.empty()) {
            std::size_t count = 0;
            ERR_clear_error();
            if (SSL_write_ex(session_.get(), rest.data(), std::min(rest.size(), tls_batch_bytes), &count) !=
                1) {
                fail();
            }
            rest = rest.subspan(count);
            if (BIO_ctrl_pending(SSL_get_wbio(session_.get())) >= tls_batch_bytes) {
                send_pending();
            }
        }
    }
    send_pending();
}

std::size_t TlsSession::receive(std::span<char> out) {
    std::size_t count = 0;
    drive([&] { return SSL_read_ex(session_.get(), out.data(), out.size(), &count); });
    has_reply_ = true;
    return count;
}

void TlsSession::send_pending() {
    BIO* const pending = SSL_get_wbio(session_.get());
    const std::byte* data = nullptr;
    const auto size =
        static_cast<std::size_t>(BIO_ctrl(pending, BIO_CTRL_INFO, 0, static_cast<void*>(&data)));
    if (size == 0) {
        return;
    }

    const auto discard = [](BIO* sent) { BIO_ctrl(sent, BIO_CTRL_RESET, 0, nullptr); };
    const std::unique_ptr<BIO, decltype(discard)> even_on_failure{pending};
    const Bytes records{data, size};
    socket_.send({&records, 1});
}

void TlsSession::fail() const {
    if (ERR_peek_error() == 0) {
        socket_.fail("it was closed");
    }
    const int reason = ERR_GET_REASON(ERR_peek_error());
    const std::string words = take_openssl_reason();
    const std::string server = "Redis at " + to_string(socket_.address());

    if (const long verdict = SSL_get_verify_result(session_.get()); verdict != X509_V_OK) {
        throw Error{ErrorCode::remote_error, "the certificate of " + server + " is not trusted: " +
                                                 X509_verify_cert_error_string(verdict) +
                                                 " (see ca_file and server_name)"};
    }
    if (has_reply_) {
        socket_.fail(words);
    }

    // Only a server that has asked for a certificate says which signatures it takes.
    const bool was_asked =
        SSL_get_sigalgs(session_.get(), -1, nullptr, nullptr, nullptr, nullptr, nullptr) > 0;
    if (reason >= SSL_AD_REASON_OFFSET && was_asked) {
        const char* const refusal = SSL_get_certificate(session_.get()) == nullptr
                                        ? " demands a client certificate: give cert_file and key_file ("
                                        : " refused the client certificate (";
        throw Error{ErrorCode::permission_denied, server + refusal + words + ")"};
    }
    throw Error{ErrorCode::remote_error, "the TLS handshake with " + server + " failed: " + words};
}

}  // namespace datacache::redis
