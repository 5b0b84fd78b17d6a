#include "remote/src/read_through/http/connection.hpp"

#include <array>
#include <csignal>
#include <ctime>

#include "memcache/internal/interruption.hpp"
#include "remote/src/read_through/http/response_reader.hpp"
#include "remote/src/read_through/text.hpp"
#include "remote/src/read_through/waiting.hpp"

namespace datacache::remote {
namespace {

/// Some builds of libcurl let their TLS library write to a closed socket without MSG_NOSIGNAL.
class SigpipeShield {
public:
    SigpipeShield() noexcept {
        sigemptyset(&pipe_);
        sigaddset(&pipe_, SIGPIPE);
        pthread_sigmask(SIG_BLOCK, &pipe_, &previous_);
    }

    ~SigpipeShield() {
        if (sigismember(&previous_, SIGPIPE) == 0) {
            const timespec at_once{};
            sigtimedwait(&pipe_, nullptr, &at_once);
            pthread_sigmask(SIG_UNBLOCK, &pipe_, nullptr);
        }
    }

    SigpipeShield(const SigpipeShield&) = delete;
    SigpipeShield& operator=(const SigpipeShield&) = delete;

private:
    sigset_t pipe_{};
    sigset_t previous_{};
};

CURLM* new_multi_handle() {
    static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
    return started == CURLE_OK ? curl_multi_init() : nullptr;
}

/// Closing a TLS connection writes to it.
CURLMcode close_multi_handle(CURLM* multi) {
    const SigpipeShield shield;
    return curl_multi_cleanup(multi);
}

long to_curl_time(std::chrono::milliseconds time) {
    constexpr std::chrono::milliseconds longest = std::chrono::days{24};
    return static_cast<long>(std::clamp(time, std::chrono::milliseconds{1}, longest).count());
}

/// One request on a connection's handles.
class Transfer {
public:
    Transfer(CURLM* multi, CURL* easy, const HttpRequest& request, const HttpOptions& options,
             const BodyReceiver& receiver)
        : multi_{multi},
          easy_{easy},
          request_{request},
          options_{options},
          reader_{{.origin = request.url.name(),
                   .route = request.route,
                   .is_proxied = !options.proxy.value_or("").empty() && !request.url.is_secure()},
                  receiver} {}

    ~Transfer() {
        curl_multi_remove_handle(multi_, easy_);
        curl_easy_reset(easy_);
    }

    Transfer(const Transfer&) = delete;
    Transfer& operator=(const Transfer&) = delete;

    HttpResponse run() {
        set_behaviour();
        set_address();
        set_proxy();
        set_certificates();
        set_message();

        const CURLcode code = drive();
        if (thrown_) {
            std::rethrow_exception(thrown_);
        }
        if (code != CURLE_OK && !reader_.has_all_that_matters()) {
            throw failure(code);
        }
        HttpResponse response = reader_.finish();
        require_admitted(request_, response, reader_.excerpt());
        return response;
    }

private:
    template <class Value>
    void set(CURLoption option, Value value) {
        if (const CURLcode code = curl_easy_setopt(easy_, option, value); code != CURLE_OK) {
            throw failure(code);
        }
    }

    void set_behaviour() {
        set(CURLOPT_NOSIGNAL, 1L);
        set(CURLOPT_ERRORBUFFER, detail_.data());
        set(CURLOPT_BUFFERSIZE, 128L << 10);
        set(CURLOPT_HEADERFUNCTION, &Transfer::on_header);
        set(CURLOPT_HEADERDATA, this);
        set(CURLOPT_WRITEFUNCTION, &Transfer::on_body);
        set(CURLOPT_WRITEDATA, this);
        set(CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
        set(CURLOPT_CONNECTTIMEOUT_MS, to_curl_time(options_.connect_timeout));
        set(CURLOPT_TIMEOUT_MS,
            options_.request_timeout == never ? 0L : to_curl_time(options_.request_timeout));
#if LIBCURL_VERSION_NUM >= 0x075700
        // Giving up must not wait for a name that is slow to resolve.
        set(CURLOPT_QUICK_EXIT, 1L);
#endif
    }

    void set_address() {
        Url url = request_.url;
        add_to_query(url.query, url.secret_query);
        set(CURLOPT_URL, url.text().c_str());
        if (!url.userinfo.empty()) {
            const auto [user, password] = cut(url.userinfo, ':');
            set(CURLOPT_USERNAME, percent_decode(user).c_str());
            set(CURLOPT_PASSWORD, percent_decode(password).c_str());
        }
    }

    void set_proxy() {
        if (options_.proxy || request_.url.is_loopback()) {
            set(CURLOPT_PROXY, options_.proxy.value_or("").c_str());
        }
        if (!options_.proxy_user.empty()) {
            set(CURLOPT_PROXYUSERNAME, options_.proxy_user.c_str());
            set(CURLOPT_PROXYPASSWORD, options_.proxy_password.c_str());

            // Negotiate is left out: libcurl would prefer it, and then fail for want of a Kerberos ticket.
            set(CURLOPT_PROXYAUTH, CURLAUTH_BASIC | CURLAUTH_DIGEST | CURLAUTH_NTLM);
        }
    }

    void set_certificates() {
        if (!options_.ca_file.empty()) {
            set(CURLOPT_CAINFO, options_.ca_file.c_str());
            curl_easy_setopt(easy_, CURLOPT_CAPATH, nullptr);  // Not every TLS library has it.
        }
        if (!request_.url.is_secure()) {
            return;
        }

        // Only the trace tells whether the server asked for a certificate.
        set(CURLOPT_DEBUGFUNCTION, &Transfer::on_trace);
        set(CURLOPT_DEBUGDATA, this);
        set(CURLOPT_VERBOSE, 1L);

        if (const Credentials* const own = request_.certificate) {
            const std::string extension = lower_case(own->certificate_file.extension().string());
            set(CURLOPT_SSLCERT, own->certificate_file.c_str());
            set(CURLOPT_SSLCERTTYPE, extension == ".p12" || extension == ".pfx" ? "P12" : "PEM");
            set(CURLOPT_SSLKEY, own->key_file.empty() ? nullptr : own->key_file.c_str());
            set(CURLOPT_KEYPASSWD,
                own->key_password.c_str());  // If it were unset, OpenSSL would prompt for it.
        }
    }

    void set_message() {
        if (request_.method == "HEAD") {
            set(CURLOPT_NOBODY, 1L);
        } else if (request_.method != "GET") {
            set(CURLOPT_CUSTOMREQUEST, std::string{request_.method}.c_str());
        }
        if (request_.method == "PUT") {
            set(CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request_.body.size()));
            set(CURLOPT_POSTFIELDS,
                request_.body.empty() ? static_cast<const void*>("") : request_.body.data());
        }

        set(CURLOPT_USERAGENT, options_.user_agent.c_str());
        add_header("Accept-Encoding: gzip");
        add_header("Expect:");
        for (const auto& [name, value] : request_.headers) {
            add_header(std::string{name}.append(value.empty() ? ";" : ": ").append(value));
        }
        set(CURLOPT_HTTPHEADER, headers_.get());
    }

    void add_header(const std::string& line) {
        curl_slist* const first = curl_slist_append(headers_.get(), line.c_str());
        if (first == nullptr) {
            throw failure(CURLE_OUT_OF_MEMORY);
        }
        if (!headers_) {
            headers_.reset(first);
        }
    }

    CURLcode drive() {
        const std::stop_callback wake{request_.stop, [this] { curl_multi_wakeup(multi_); }};
        if (curl_multi_add_handle(multi_, easy_) != CURLM_OK) {
            return CURLE_FAILED_INIT;
        }

        for (;;) {
            detail::Interruptible::check();
            throw_if_stopped(request_.stop);
            int running = 0;
            if (curl_multi_perform(multi_, &running) != CURLM_OK) {
                return CURLE_FAILED_INIT;
            }
            if (const CURLMsg* const done = curl_multi_info_read(multi_, &running)) {
                return done->data.result;
            }

            const auto left = std::chrono::ceil<std::chrono::milliseconds>(silence_limit() - after({}));
            if (left.count() <= 0) {
                return CURLE_OPERATION_TIMEDOUT;
            }
            curl_multi_poll(multi_, nullptr, 0, static_cast<int>(std::min(to_curl_time(left), 1000L)),
                            nullptr);
        }
    }

    /// Until the request is sent, the time-out for connecting applies instead.
    Instant silence_limit() {
        long header_bytes = 0;
        curl_off_t body_bytes = 0;
        curl_easy_getinfo(easy_, CURLINFO_REQUEST_SIZE, &header_bytes);
        curl_easy_getinfo(easy_, CURLINFO_SIZE_UPLOAD_T, &body_bytes);
        const curl_off_t sent = header_bytes + body_bytes;
        if (std::exchange(sent_bytes_, sent) != sent || std::exchange(heard_, false)) {
            silence_limit_ = after(options_.stall_timeout);
        }
        return silence_limit_;
    }

    static std::size_t on_header(char* data, std::size_t /*one*/, std::size_t size, void* self) {
        return static_cast<Transfer*>(self)->hear(size, [&](ResponseReader& reader) {
            reader.add_header_line({data, size});
            return true;
        });
    }

    static std::size_t on_body(char* data, std::size_t /*one*/, std::size_t size, void* self) {
        return static_cast<Transfer*>(self)->hear(
            size, [&](ResponseReader& reader) { return reader.add_body(bytes_of({data, size})); });
    }

    static int on_trace(CURL* /*easy*/, curl_infotype kind, char* data, std::size_t size, void* self) {
        bool& was_asked = static_cast<Transfer*>(self)->was_asked_for_certificate_;
        if (kind == CURLINFO_TEXT &&
            std::string_view{data, size}.find("Request CERT") != std::string_view::npos) {
            was_asked = true;
        } else if (kind == CURLINFO_DATA_IN) {
            was_asked = false;  // The server has let us in.
        }
        return 0;
    }

    /// No exception may pass through libcurl. Any result but `size` ends the transfer.
    template <class Read>
    std::size_t hear(std::size_t size, const Read& read) noexcept {
        heard_ = true;
        try {
            throw_if_stopped(request_.stop);
            return read(reader_) ? size : 0;
        } catch (...) {
            thrown_ = std::current_exception();
            return 0;
        }
    }

    [[nodiscard]] Error failure(CURLcode code) const {
        FailedTransfer failed{
            .code = code, .detail = detail_.data(), .was_asked_for_certificate = was_asked_for_certificate_};
        curl_easy_getinfo(easy_, CURLINFO_OS_ERRNO, &failed.system_error);
        curl_easy_getinfo(easy_, CURLINFO_HTTP_CONNECTCODE, &failed.tunnel_status);
        curl_easy_getinfo(easy_, CURLINFO_SIZE_UPLOAD_T, &failed.uploaded_bytes);
        return error_of(request_, failed);
    }

    CURLM* const multi_;
    CURL* const easy_;
    const HttpRequest& request_;
    const HttpOptions& options_;
    ResponseReader reader_;

    std::unique_ptr<curl_slist, void (*)(curl_slist*)> headers_{nullptr, curl_slist_free_all};
    std::array<char, CURL_ERROR_SIZE> detail_{};
    std::exception_ptr thrown_;
    curl_off_t sent_bytes_ = 0;
    bool heard_ = false;
    bool was_asked_for_certificate_ = false;
    Instant silence_limit_ = after(never);
};

}  // namespace

Connection::Connection()
    : multi_{new_multi_handle(), close_multi_handle}, easy_{curl_easy_init(), curl_easy_cleanup} {
    if (!multi_ || !easy_) {
        throw Error{ErrorCode::io_error, "libcurl cannot start"};
    }
}

HttpResponse Connection::exchange(const HttpRequest& request, const HttpOptions& options,
                                  const BodyReceiver& receiver) {
    const SigpipeShield shield;
    return Transfer{multi_.get(), easy_.get(), request, options, receiver}.run();
}

}  // namespace datacache::remote
