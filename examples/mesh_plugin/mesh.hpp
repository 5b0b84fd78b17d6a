#pragma once

#include <array>
#include <cstdint>
#include <vector>

struct Mesh {
    std::vector<std::array<float, 3>> vertices;
    std::vector<std::array<std::uint32_t, 3>> triangles;
};
