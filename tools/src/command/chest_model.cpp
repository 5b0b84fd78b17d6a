#include "tools/src/command/chest_model.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <random>

namespace datacache::tools {
namespace {

using Ball = ChestModel::Ball;
using Direction = std::array<double, 3>;

namespace hounsfield {
constexpr double air = -1000;
constexpr double lung = -860;
constexpr double fat = -105;
constexpr double muscle = 50;
constexpr double liver = 95;
constexpr double blood = 210;
constexpr double marrow = 260;
constexpr double bone = 950;
}  // namespace hounsfield

/// x runs to the patient's left, and y to the back.
struct Ellipse {
    double x, y, half_width, half_height;
    double angle = 0;

    [[nodiscard]] Ellipse grown(double by) const { return {x, y, half_width + by, half_height + by, angle}; }
    [[nodiscard]] Ellipse scaled(double by) const { return {x, y, half_width * by, half_height * by, angle}; }
};

/// The part of its full width that an egg, which reaches `reach` from its `middle`, has at `z`.
double girth(double z, double middle, double reach) {
    return std::sqrt(std::max(0.0, 1 - std::pow((z - middle) / reach, 2)));
}

class Canvas {
public:
    explicit Canvas(std::uint16_t side)
        : side_{side},
          pixel_{ChestModel::field_of_view / side},
          values_(std::size_t{side} * side, hounsfield::air) {}

    /// Paints with a soft edge, and only over values from `above` to `below`.
    void paint(const Ellipse& shape, double value, double above = -1e9, double below = 1e9) {
        const double least = std::min(shape.half_width, shape.half_height);
        if (least <= 0) {
            return;
        }
        const double cosine = std::cos(shape.angle);
        const double sine = std::sin(shape.angle);
        const double reach_x = std::hypot(shape.half_width * cosine, shape.half_height * sine) + 2 * pixel_;
        const double reach_y = std::hypot(shape.half_width * sine, shape.half_height * cosine) + 2 * pixel_;
        const double sharpness = least / (1.6 * pixel_);

        for (std::size_t row = index(shape.y - reach_y); row < index(shape.y + reach_y); ++row) {
            const double dy = position(row) - shape.y;
            for (std::size_t column = index(shape.x - reach_x), end = index(shape.x + reach_x); column < end;
                 ++column) {
                const double dx = position(column) - shape.x;
                const double u = (dx * cosine + dy * sine) / shape.half_width;
                const double v = (dy * cosine - dx * sine) / shape.half_height;
                const double cover = (1 - std::sqrt(u * u + v * v)) * sharpness + 0.5;
                if (double& old = values_[row * side_ + column]; cover > 0 && old > above && old < below) {
                    old += (value - old) * (cover < 1 ? cover : 1);
                }
            }
        }
    }

    void paint_bone(const Ellipse& shape) {
        paint(shape, hounsfield::bone);
        paint(shape.grown(-1.7), hounsfield::marrow);
    }

    [[nodiscard]] std::vector<std::uint16_t> with_noise(std::uint32_t seed) const {
        std::mt19937 random{seed};
        std::vector<std::uint16_t> stored;
        stored.reserve(values_.size());
        for (const double value : values_) {
            const auto bits = random();
            const auto noise =
                static_cast<double>((bits & 15U) + (bits >> 4U & 15U) + (bits >> 8U & 15U)) - 22.5;
            stored.push_back(static_cast<std::uint16_t>(value + noise - ChestModel::lowest_hounsfield));
        }
        return stored;
    }

private:
    [[nodiscard]] double position(std::size_t index) const {
        return (static_cast<double>(index) + 0.5) * pixel_ - ChestModel::field_of_view / 2;
    }

    [[nodiscard]] std::size_t index(double position) const {
        return static_cast<std::size_t>(std::clamp(position / pixel_ + side_ / 2.0, 0.0, 1.0 * side_));
    }

    std::uint16_t side_;
    double pixel_;
    std::vector<double> values_;
};

/// Adds a vessel, as a row of balls, and then its two branches.
void grow_vessel(std::vector<Ball>& balls, Ball tip, Direction heading, std::mt19937& random) {
    const auto jitter = [&random] { return static_cast<double>(random() % 2001) / 1000 - 1; };
    const double norm = std::hypot(heading[0], heading[1], heading[2]);
    for (double& part : heading) {
        part /= norm;
    }

    const double step = tip.radius / 2;
    for (auto steps = static_cast<int>((7 + 4.5 * tip.radius) / step); steps > 0; --steps) {
        tip = {tip.x + step * heading[0], tip.y + step * heading[1], tip.z + step * heading[2], tip.radius};
        balls.push_back(tip);
    }

    tip.radius *= 0.76;
    if (tip.radius > 0.5) {
        const Direction bend{0.6 * jitter(), 0.9 * jitter(), 0.7 * jitter()};
        for (const double way : {-1.0, 1.0}) {
            grow_vessel(balls, tip,
                        {heading[0] + way * bend[0], heading[1] + way * bend[1], heading[2] + way * bend[2]},
                        random);
        }
    }
}

void paint_body(Canvas& canvas) {
    canvas.paint({0, 40, 230, 104}, 150);
    canvas.paint({0, 37, 230, 104}, -930);
    canvas.paint({0, 10, 300, 116}, hounsfield::air);
    canvas.paint({0, -110, 400, 220}, hounsfield::air);

    const Ellipse body{0, 2, 170, 122};
    canvas.paint(body, hounsfield::muscle);
    canvas.paint(body.grown(-2.5), hounsfield::fat);
    canvas.paint(body.grown(-13), hounsfield::muscle);
}

void paint_lungs(Canvas& canvas, double z, const std::vector<Ball>& vessels) {
    const double size = girth(z, 95, 160);
    for (const double side : {-1.0, 1.0}) {
        canvas.paint(Ellipse{side * 76, -2, 57, 76, side * -0.25}.scaled(size), hounsfield::lung);
        canvas.paint(Ellipse{side * 66, 36, 46, 48}.scaled(size), hounsfield::lung);
        canvas.paint(Ellipse{side * 48, -40, 42, 44}.scaled(size), hounsfield::lung);
    }

    constexpr double half_thickness = 1.2;
    for (const Ball& ball : vessels) {
        if (const double distance = std::max(0.0, std::abs(z - ball.z) - half_thickness);
            distance < ball.radius) {
            const double radius = ball.radius * girth(distance, 0, ball.radius);
            const double density =
                std::lerp(hounsfield::lung, hounsfield::muscle, std::min(1.0, radius / 1.8));
            canvas.paint({ball.x, ball.y, radius, radius}, density, hounsfield::lung - 1, density);
        }
    }
}

void paint_organs(Canvas& canvas, double z) {
    canvas.paint(Ellipse{-62, 2, 72, 84}.scaled(girth(z, -10, 62)), hounsfield::liver);
    canvas.paint(Ellipse{78, 20, 52, 62}.scaled(girth(z, -10, 44)), hounsfield::muscle);
    canvas.paint({2, -8, 23, 66}, hounsfield::fat);

    const double heart = girth(z, 105, 68);
    canvas.paint(Ellipse{14, -26, 62, 48, -0.55}.scaled(heart), hounsfield::fat);
    canvas.paint(Ellipse{14, -26, 58, 44, -0.55}.scaled(heart), hounsfield::muscle + 20);
    canvas.paint(Ellipse{40, -32, 22, 15, -0.75}.scaled(girth(z, 100, 48)), hounsfield::blood);
    canvas.paint(Ellipse{8, -50, 24, 11, -0.5}.scaled(girth(z, 100, 50)), hounsfield::blood - 40);
    canvas.paint(Ellipse{-20, -19, 14, 19}.scaled(girth(z, 110, 45)), hounsfield::blood - 40);
    canvas.paint(Ellipse{12, -1, 22, 12, -0.1}.scaled(girth(z, 125, 38)), hounsfield::blood);

    canvas.paint(Ellipse{-2, -34, 15, 15}.scaled(girth(z, 185, 42)), hounsfield::blood);
    canvas.paint(Ellipse{21, 35, 12.5, 12.5}.scaled(std::min(1.0, 3 * girth(z, 0, 222))), hounsfield::blood);
    canvas.paint({0, 27, 7, 5}, hounsfield::muscle);
    if (z > 160) {
        const double parting = std::max(0.0, 190 - z) * 0.7;
        canvas.paint({-parting, 8, 8, 7.5}, hounsfield::air);
        canvas.paint({parting, 8, 8, 7.5}, hounsfield::air);
    }
}

void paint_skeleton(Canvas& canvas, double z) {
    constexpr double spacing = 26;
    const double level = std::fmod(z + 10, spacing) / spacing;
    for (const double side : {-1.0, 1.0}) {
        // A rib slopes, so each slice cuts it at another place round the chest.
        for (int rib = 0; rib < 5; ++rib) {
            const double angle = (0.09 + (rib + 1 - level) * 0.15) * std::numbers::pi;
            const double tangent = std::atan2(-98 * std::sin(angle), side * 143 * std::cos(angle));
            canvas.paint_bone({side * 143 * std::sin(angle), 2 + 98 * std::cos(angle), 13, 4.6, tangent});
        }
        canvas.paint_bone({side * 19, 84, 15, 4.5, side * 0.45});
    }

    canvas.paint_bone({0, -95, 16, 6});
    canvas.paint_bone({0, 99, 4, 15});
    canvas.paint_bone({0, 77, 14, 13});
    canvas.paint({0, 76, 8.5, 8}, hounsfield::muscle - 25);
    if (const Ellipse vertebra{0, 54, 18, 15}; level > 0.2) {
        canvas.paint_bone(vertebra);
    } else {
        canvas.paint(vertebra, hounsfield::liver);
    }
}

}  // namespace

ChestModel::ChestModel() {
    std::mt19937 random;
    for (const double side : {-1.0, 1.0}) {
        for (const auto& [back, up] : {std::pair{-0.7, 0.1}, {0.7, -0.1}, {0.0, 1.3}, {0.3, -1.3}}) {
            grow_vessel(vessels_, {side * 24, 8, 135, 4.6}, {side, back, up}, random);
        }
    }
}

std::vector<std::uint16_t> ChestModel::slice(double z, std::uint16_t side) const {
    Canvas canvas{side};
    paint_body(canvas);
    paint_lungs(canvas, z, vessels_);
    paint_organs(canvas, z);
    paint_skeleton(canvas, z);
    return canvas.with_noise(static_cast<std::uint32_t>(z * 1000));
}

}  // namespace datacache::tools
