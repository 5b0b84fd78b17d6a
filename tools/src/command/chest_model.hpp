#pragma once

#include <cstdint>
#include <vector>

namespace datacache::tools {

/// A made-up chest, of ellipses and a tree of vessels, with a scanner's noise. Lengths are in millimetres.
class ChestModel {
public:
    static constexpr double field_of_view = 380;
    static constexpr double length = 260;
    static constexpr int lowest_hounsfield = -1024;

    ChestModel();

    /// A square cross-section at `z`, from 0 at the belly to `length` at the neck, in Hounsfield units above
    /// the lowest. The same arguments give the same values.
    [[nodiscard]] std::vector<std::uint16_t> slice(double z, std::uint16_t side) const;

    struct Ball {
        double x, y, z, radius;
    };

private:
    std::vector<Ball> vessels_;
};

}  // namespace datacache::tools
