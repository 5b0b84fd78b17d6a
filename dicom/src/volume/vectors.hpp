#pragma once

#include <cmath>

#include <datacache/dicom_attributes.hpp>

namespace datacache::dicom::vectors {

[[nodiscard]] constexpr double dot(const Vector3& a, const Vector3& b) noexcept {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/// The point that lies `times` the step from `start`.
[[nodiscard]] constexpr Vector3 moved(const Vector3& start, const Vector3& step, double times) noexcept {
    return {start[0] + times * step[0], start[1] + times * step[1], start[2] + times * step[2]};
}

[[nodiscard]] constexpr Vector3 difference(const Vector3& to, const Vector3& from) noexcept {
    return moved(to, from, -1);
}

[[nodiscard]] inline double length(const Vector3& vector) noexcept {
    return std::sqrt(dot(vector, vector));
}

[[nodiscard]] inline Vector3 unit(const Vector3& vector) noexcept {
    return moved({}, vector, 1 / length(vector));
}

}  // namespace datacache::dicom::vectors
