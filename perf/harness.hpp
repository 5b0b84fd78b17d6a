#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace datacache::perf {

inline constexpr std::size_t kib = 1 << 10;
inline constexpr std::size_t mib = 1 << 20;

struct Settings {
    std::filesystem::path directory;
    std::size_t rounds = 5;

    /// Tiny sizes, to show that everything runs. The figures then mean nothing.
    bool quick = false;

    /// For a measurement that is short enough to be repeated several times a round.
    [[nodiscard]] std::size_t turns(std::size_t each_round) const noexcept {
        return quick ? 1 : each_round * rounds;
    }

    [[nodiscard]] std::size_t scaled(std::size_t count) const noexcept {
        return quick ? count / 50 + 1 : count;
    }
};

/// One contender's measurements of one quantity.
struct Series {
    std::string name;
    std::vector<double> values{};

    [[nodiscard]] double quantile(double part) const;
    [[nodiscard]] double median() const { return quantile(0.5); }
};

struct Contender {
    std::string name;
    std::function<double()> measure;
};

/// Measures each contender in turn, round after round, so that a noisy moment falls on all alike.
[[nodiscard]] std::vector<Series> alternate(std::size_t rounds, const std::vector<Contender>& contenders);

enum class Better : std::uint8_t { higher, lower };

/// DataCache beside the best of its peers. Their series have a value for each of the same turns.
struct Comparison {
    std::string work;
    std::string unit;
    Better better = Better::higher;
    Series ours;
    std::vector<Series> peers;
    std::optional<double> target{};    ///< The least `ratio` that we aim for.
    std::optional<Series> portable{};  ///< DataCache again, with the portable I/O engine.

    [[nodiscard]] const Series& best_peer() const;

    /// One for each turn, so that a slow moment of the machine cancels out. Above 1, we are ahead.
    [[nodiscard]] Series ratios() const;
    [[nodiscard]] double ratio() const { return ratios().median(); }
};

/// A figure that has no peer.
struct Fact {
    std::string what;
    std::string value;
};

struct Results {
    std::vector<Comparison> comparisons;
    std::vector<Fact> facts;

    /// The first series is ours.
    Comparison& compare(std::string work, std::string unit, Better better, std::vector<Series> series,
                        std::optional<double> target = {});
};

class Stopwatch {
public:
    [[nodiscard]] double seconds() const;

    /// User and system time of all the process's threads.
    [[nodiscard]] double cpu_seconds() const;

private:
    [[nodiscard]] static double process_cpu_seconds();

    std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
    double cpu_start_ = process_cpu_seconds();
};

/// Three significant digits.
[[nodiscard]] std::string rounded(double value);

/// Throws if a contender gave a wrong answer or failed: a fast mistake is no result.
void require(bool condition, const std::string& what);

}  // namespace datacache::perf
