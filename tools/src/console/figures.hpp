#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include <datacache/stats.hpp>

namespace datacache::web {

/// One number, for the page and for Prometheus. Those of one metric are listed together.
struct Figure {
    std::string_view key;  ///< In /api/stats.
    std::uint64_t value;   ///< May be `unlimited`.

    /// Less "datacache_", and with its label if it has one. A counter's name ends in "_total".
    std::string_view series;

    /// Given for the first figure of each metric.
    std::string_view help{};
};

[[nodiscard]] std::vector<Figure> figures_of(const Stats& stats);

/// In Prometheus's text format, version 0.0.4.
[[nodiscard]] std::string to_prometheus(const std::vector<Figure>& figures);

}  // namespace datacache::web
