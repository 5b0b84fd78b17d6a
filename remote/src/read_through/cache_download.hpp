#pragma once

#include <optional>

#include "remote/src/read_through/copy.hpp"
#include "remote/src/read_through/digest.hpp"
#include "remote/src/read_through/pooled_bytes.hpp"

namespace datacache::remote {

/// Takes a small item into a pooled array, and a large one through a stream. Dropping it leaves no trace.
class CacheDownload final : public Download {
public:
    CacheDownload(DataCache& cache, const Target& target, const ReadThroughOptions& options);

    void begin(Description description, std::optional<std::uint64_t> size) override;
    void write(std::span<const std::byte> bytes) override;
    void assign(AnyOwned item) override;
    void verify() override;
    void renew(Description description) override { renewed_ = std::move(description); }
    [[nodiscard]] DataCache& cache() noexcept override { return cache_; }

    /// Treats the item as one that may not be stored, whatever its source says.
    void pass_on_only() noexcept { passes_on_only_ = true; }

    [[nodiscard]] const std::optional<Description>& renewed() const noexcept { return renewed_; }

    /// Verifies the item, and puts it in the place of the cached one.
    Copy commit(Clock::WallTime validated);

private:
    /// All that `begin` starts afresh.
    struct Body {
        Description description;
        std::optional<std::uint64_t> stated_size;
        CacheId id;
        PooledBytes gathered;
        std::optional<StreamWriter> stream{};
        AnyOwned assigned{};
        std::optional<Digest> digest{};
        std::uint64_t size = 0;
    };

    [[nodiscard]] Body& body();
    void count(std::span<const std::byte> bytes);
    void require_within_limit(std::uint64_t bytes) const;
    void make_room(std::uint64_t bytes);
    [[nodiscard]] AnyRef publish(const std::string& metadata);

    DataCache& cache_;
    const Target& target_;
    const ReadThroughOptions& options_;
    std::optional<Body> body_;
    std::optional<Description> renewed_;
    bool passes_on_only_ = false;
};

}  // namespace datacache::remote
