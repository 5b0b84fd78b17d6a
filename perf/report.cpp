#include "perf/report.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

namespace datacache::perf {
namespace {

constexpr int row_height = 26;
constexpr int plot_top = 56;
constexpr int plot_left = 470;
constexpr int octave_width = 50;

bool meets_target(const Comparison& row) {
    return row.ratio() >= row.target.value_or(0);
}

long x_of(double ratio) {
    return plot_left + std::lround(octave_width * (std::clamp(std::log2(ratio), -3.0, 5.0) + 3));
}

void draw_axis(std::ostream& out, std::size_t rows) {
    for (const char* const tick : {"0.125", "0.25", "0.5", "1", "2", "4", "8", "16", "32"}) {
        const long x = x_of(std::stod(tick));
        out << "<path d='M" << x << ' ' << plot_top << 'v' << rows * row_height << "' stroke='"
            << (x == x_of(1) ? "#57606a" : "#e1e4e8") << "'/><text x='" << x << "' y='" << plot_top - 6
            << "' text-anchor='middle' fill='#57606a'>" << tick << "×</text>\n";
    }
}

void draw_row(std::ostream& out, const Comparison& row, int y) {
    const long parity = x_of(1);
    const long end = x_of(row.ratio());
    out << "<text x='" << plot_left - 12 << "' y='" << y + 17 << "' text-anchor='end'>" << row.work
        << "</text>"
        << "<rect x='" << std::min(parity, end) << "' y='" << y + 5 << "' width='"
        << std::max(std::labs(end - parity), 2L) << "' height='16' fill='"
        << (meets_target(row) ? "#2f81b7" : "#d9822b") << "'/><path d='M" << x_of(*row.target) << ' ' << y + 2
        << "v22' stroke='#1f2328' stroke-width='2'/><text x='" << x_of(32) + 62 << "' y='" << y + 17
        << "' text-anchor='end'>" << rounded(row.ratio()) << "×</text>\n";
}

}  // namespace

void print_tables(const Results& results, std::ostream& out) {
    out << "| Work | Unit | DataCache | Portable engine | Beside | Ratio (quartiles) | Target |\n"
        << "|---|---|---|---|---|---|---|\n";
    for (const Comparison& row : results.comparisons) {
        out << "| " << row.work << " | " << row.unit << " | " << rounded(row.ours.median()) << " | "
            << (row.portable ? rounded(row.portable->median()) : "") << " | ";
        for (const Series& peer : row.peers) {
            out << (&peer == &row.peers.front() ? "" : ", ") << peer.name << ' ' << rounded(peer.median());
        }

        const Series ratios = row.ratios();
        out << " | " << rounded(ratios.median()) << " (" << rounded(ratios.quantile(0.25)) << " to "
            << rounded(ratios.quantile(0.75)) << ") | ";
        if (row.target) {
            out << *row.target << (meets_target(row) ? ", met" : ", **missed**");
        }
        out << " |\n";
    }

    out << "\n| Also | Measured |\n|---|---|\n";
    for (const Fact& fact : results.facts) {
        out << "| " << fact.what << " | " << fact.value << " |\n";
    }
}

void draw_chart(const Results& results, std::ostream& out) {
    std::vector<Comparison> rows;
    std::ranges::copy_if(results.comparisons, std::back_inserter(rows),
                         [](const Comparison& row) { return row.target.has_value(); });

    out << "<svg xmlns='http://www.w3.org/2000/svg' width='" << x_of(32) + 76 << "' height='"
        << plot_top + rows.size() * row_height + 12
        << "' font-family='sans-serif' font-size='13' fill='#1f2328'>\n"
        << "<rect width='100%' height='100%' fill='white'/>\n<text x='12' y='22' font-weight='bold'>"
        << "DataCache beside the best peer. Right is better, the black mark is the target, and orange misses "
           "it."
        << "</text>\n";
    draw_axis(out, rows.size());

    int y = plot_top;
    for (const Comparison& row : rows) {
        draw_row(out, row, y);
        y += row_height;
    }
    out << "</svg>\n";
}

}  // namespace datacache::perf
