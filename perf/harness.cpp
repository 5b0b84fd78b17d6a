#include "perf/harness.hpp"

#include <algorithm>
#include <cmath>
#include <ctime>
#include <iomanip>
#include <sstream>
#include <stdexcept>
#include <utility>

namespace datacache::perf {

double Series::quantile(double part) const {
    std::vector<double> sorted = values;
    std::ranges::sort(sorted);
    const double place = part * static_cast<double>(sorted.size() - 1);
    const double below = std::floor(place);
    return std::lerp(sorted.at(static_cast<std::size_t>(below)),
                     sorted.at(static_cast<std::size_t>(std::ceil(place))), place - below);
}

std::vector<Series> alternate(std::size_t rounds, const std::vector<Contender>& contenders) {
    std::vector<Series> all;
    all.reserve(contenders.size());
    for (const Contender& contender : contenders) {
        all.push_back({contender.name});
    }

    for (std::size_t round = 0; round < rounds; ++round) {
        for (std::size_t turn = 0; turn < contenders.size(); ++turn) {
            const std::size_t index = (round + turn) % contenders.size();
            all[index].values.push_back(contenders[index].measure());
        }
    }
    return all;
}

const Series& Comparison::best_peer() const {
    return better == Better::higher ? *std::ranges::max_element(peers, {}, &Series::median)
                                    : *std::ranges::min_element(peers, {}, &Series::median);
}

Series Comparison::ratios() const {
    const Series& peer = best_peer();
    require(peer.values.size() == ours.values.size(), work + ": the turns are not paired");

    Series quotients{peer.name};
    for (std::size_t turn = 0; turn < ours.values.size(); ++turn) {
        const double quotient = ours.values[turn] / peer.values[turn];
        quotients.values.push_back(better == Better::higher ? quotient : 1 / quotient);
    }
    return quotients;
}

Comparison& Results::compare(std::string work, std::string unit, Better better, std::vector<Series> series,
                             std::optional<double> target) {
    Series ours = std::move(series.front());
    series.erase(series.begin());
    comparisons.push_back(
        {std::move(work), std::move(unit), better, std::move(ours), std::move(series), target});
    return comparisons.back();
}

double Stopwatch::seconds() const {
    return std::chrono::duration<double>{std::chrono::steady_clock::now() - start_}.count();
}

double Stopwatch::cpu_seconds() const {
    return process_cpu_seconds() - cpu_start_;
}

double Stopwatch::process_cpu_seconds() {
    return static_cast<double>(std::clock()) / CLOCKS_PER_SEC;
}

std::string rounded(double value) {
    const double magnitude = value > 0 ? std::floor(std::log10(value)) : 2;
    std::ostringstream text;
    text << std::fixed << std::setprecision(static_cast<int>(std::clamp(2 - magnitude, 0.0, 6.0))) << value;
    return text.str();
}

void require(bool condition, const std::string& what) {
    if (!condition) {
        throw std::runtime_error{what};
    }
}

}  // namespace datacache::perf
