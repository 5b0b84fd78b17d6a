#include "tools/src/command/plot.hpp"

#include <array>
#include <cmath>
#include <sstream>

#include "tools/src/command/text.hpp"

namespace datacache::tools {
namespace {

constexpr double plot_left = 70;
constexpr double plot_right = 610;
constexpr double plot_top = 56;
constexpr double plot_bottom = 376;

/// Colours that colour-blind readers tell apart. The dashes let one curve show through another.
struct Pen {
    const char* colour;
    const char* dashes;
};
constexpr std::array<Pen, 6> pens{{{"#0072b2", "none"},
                                   {"#d55e00", "9 5"},
                                   {"#009e73", "3 4"},
                                   {"#cc79a7", "12 4 3 4"},
                                   {"#e69f00", "6 6"},
                                   {"#555555", "2 7"}}};

std::string xml_text(std::string_view text) {
    std::string escaped;
    for (const char c : printable(text)) {
        escaped += c == '&' ? "&amp;" : c == '<' ? "&lt;" : c == '>' ? "&gt;" : std::string(1, c);
    }
    return escaped;
}

class Chart {
public:
    explicit Chart(const std::vector<std::uint64_t>& sizes)
        : sizes_{sizes}, is_logarithmic_{sizes.back() / sizes.front() >= 16} {}

    std::string draw(const std::string& title, const std::vector<Curve>& curves) {
        svg_ << "<svg xmlns='http://www.w3.org/2000/svg' width='760' height='440' viewBox='0 0 760 440' "
                "font-family='sans-serif' font-size='13' fill='#333'>\n"
             << "<title>" << xml_text(title) << "</title>\n<rect width='760' height='440' fill='white'/>\n";
        text(plot_left, 32, "font-size='16' font-weight='bold'", title);
        draw_axes();
        for (std::size_t i = 0; i < curves.size(); ++i) {
            draw_curve(curves[i], pens[i % pens.size()], plot_top + 8 + 24 * static_cast<double>(i));
        }
        svg_ << "</svg>\n";
        return svg_.str();
    }

private:
    [[nodiscard]] double x_of(std::uint64_t size) const {
        const auto scaled = [this](std::uint64_t value) {
            return is_logarithmic_ ? std::log(static_cast<double>(value)) : static_cast<double>(value);
        };
        const double span = scaled(sizes_.back()) - scaled(sizes_.front());
        const double part = span > 0 ? (scaled(size) - scaled(sizes_.front())) / span : 0.5;
        return std::lerp(plot_left + 20, plot_right - 20, part);
    }

    [[nodiscard]] static double y_of(double percent) {
        return std::lerp(plot_bottom, plot_top, percent / 100);
    }

    void text(double x, double y, std::string_view attributes, std::string_view words) {
        svg_ << "<text x='" << x << "' y='" << y << "' " << attributes << '>' << xml_text(words)
             << "</text>\n";
    }

    void rule(double x1, double y1, double x2, double y2, std::string_view colour) {
        svg_ << "<path d='M" << x1 << ' ' << y1 << 'L' << x2 << ' ' << y2 << "' stroke='" << colour
             << "'/>\n";
    }

    void draw_axes() {
        for (int percent = 0; percent <= 100; percent += 20) {
            const double y = y_of(percent);
            rule(plot_left, y, plot_right, y, percent == 0 ? "#888" : "#e4e4e4");
            text(plot_left - 10, y + 4, "text-anchor='end'", std::to_string(percent) + '%');
        }

        double free_from = 0;
        for (const std::uint64_t size : sizes_) {
            const double x = x_of(size);
            const std::string label = format_count(size);
            const double half_width = 4 * static_cast<double>(label.size()) + 4;
            rule(x, plot_bottom, x, plot_bottom + 5, "#888");
            if (x - half_width >= free_from) {
                text(x, plot_bottom + 21, "text-anchor='middle'", label);
                free_from = x + half_width;
            }
        }
        text((plot_left + plot_right) / 2, plot_bottom + 48, "text-anchor='middle'",
             is_logarithmic_ ? "Items in the cache (log scale)" : "Items in the cache");
    }

    void draw_curve(const Curve& curve, const Pen& pen, double legend_y) {
        svg_ << "<path fill='none' stroke-width='2.2' stroke='" << pen.colour << "' stroke-dasharray='"
             << pen.dashes << "' d='M" << plot_right + 20 << ' ' << legend_y << "h32";
        for (std::size_t i = 0; i < sizes_.size(); ++i) {
            svg_ << (i == 0 ? 'M' : 'L') << x_of(sizes_[i]) << ' ' << y_of(curve.percents[i]);
        }
        svg_ << "'/>\n";
        text(plot_right + 60, legend_y + 4, "", curve.name);

        for (std::size_t i = 0; i < sizes_.size(); ++i) {
            svg_ << "<circle r='3.5' cx='" << x_of(sizes_[i]) << "' cy='" << y_of(curve.percents[i])
                 << "' fill='" << pen.colour << "'><title>" << xml_text(curve.name) << ", "
                 << format_count(sizes_[i], "item") << ": " << format_fixed(curve.percents[i], 2)
                 << "%</title></circle>\n";
        }
    }

    const std::vector<std::uint64_t>& sizes_;
    bool is_logarithmic_;
    std::ostringstream svg_;
};

}  // namespace

std::string plot_hit_rates(const std::string& title, const std::vector<std::uint64_t>& sizes,
                           const std::vector<Curve>& curves) {
    return Chart{sizes}.draw(title, curves);
}

}  // namespace datacache::tools
