#pragma once

#include "remote/src/read_through/http/client.hpp"

namespace datacache::remote {

/// See datacache::http_source.
class HttpSource : public Source {
public:
    HttpSource(std::string_view base_url, const HttpOptions& options);

    [[nodiscard]] Location locate(std::string_view key) const override;
    [[nodiscard]] Answer fetch(const FetchRequest& request, Download& download) override;
    void probe(std::string_view key, const std::stop_token& stop) override;
    Description put(std::string_view key, std::span<const std::byte> bytes, std::string_view content_type,
                    const std::stop_token& stop) override;
    bool remove(std::string_view key, const std::stop_token& stop) override;

protected:
    [[nodiscard]] Url url_of(std::string_view key) const;
    [[nodiscard]] HttpClient& client() noexcept { return client_; }

private:
    const std::optional<Url> base_;
    HttpClient client_;
};

}  // namespace datacache::remote
