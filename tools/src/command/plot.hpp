#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace datacache::tools {

struct Curve {
    std::string name;
    std::vector<double> percents;  ///< One for each size.
};

/// An SVG chart of hit rates against the cache's size. `sizes` are distinct, ascending and above zero.
[[nodiscard]] std::string plot_hit_rates(const std::string& title, const std::vector<std::uint64_t>& sizes,
                                         const std::vector<Curve>& curves);

}  // namespace datacache::tools
