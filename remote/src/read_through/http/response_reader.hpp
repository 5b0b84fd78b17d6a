#pragma once

#include <optional>

#include "remote/src/read_through/http/gunzip.hpp"
#include "remote/src/read_through/http/message.hpp"

namespace datacache::remote {

/// Makes a response of the lines and bytes that libcurl hands over, and feeds a successful one's body,
/// decompressed, to its receiver.
class ResponseReader {
public:
    /// `blank` has what is known before the response arrives.
    ResponseReader(HttpResponse blank, const BodyReceiver& receiver);

    void add_header_line(std::string_view line);

    /// Returns false if no more is wanted.
    [[nodiscard]] bool add_body(std::span<const std::byte> bytes);

    /// Nobody wants the body, so it does not matter whether it arrives.
    [[nodiscard]] bool has_all_that_matters() const noexcept { return has_headers_ && !wants_body(); }

    /// The start of a body that nobody wanted, which may explain a failure.
    [[nodiscard]] std::string_view excerpt() const noexcept { return excerpt_; }

    /// Throws Error (offline) if the response ended too soon.
    [[nodiscard]] HttpResponse finish();

private:
    [[nodiscard]] bool wants_body() const noexcept {
        return receiver_.write &&
               (response_.is_success() || (receiver_.takes_partial_list && response_.is_partial_list()));
    }
    void begin_body();

    const BodyReceiver& receiver_;
    HttpResponse response_;
    bool has_headers_ = false;
    std::size_t header_bytes_ = 0;
    std::uint64_t body_bytes_ = 0;
    std::string excerpt_;
    std::optional<Gunzip> gunzip_;
};

}  // namespace datacache::remote
