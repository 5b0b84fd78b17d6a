#include <algorithm>
#include <iostream>
#include <set>

#include <datacache/datacache.hpp>
#include <datacache/units.hpp>

#include "tools/src/command/cache_arguments.hpp"
#include "tools/src/command/json.hpp"
#include "tools/src/command/plot.hpp"
#include "tools/src/command/terminal.hpp"
#include "tools/src/command/text.hpp"
#include "tools/src/command/trace.hpp"

namespace datacache::tools {
namespace {

/// Calls `take` for each part of a list that has commas between its parts.
std::function<void(const std::string&)> for_each_listed(std::function<void(const std::string&)> take) {
    return
        [take = std::move(take)](const std::string& list) { std::ranges::for_each(split(list, ','), take); };
}

/// Returns the hits. Only the count of items limits the cache: its budget has room for them all.
std::uint64_t replay(const Trace& trace, std::uint64_t items, Eviction policy) {
    constexpr std::uint64_t room_per_item = 4 << 10;
    DataCache cache{{.memory_limit = (std::uint64_t{64} << 20) +
                                     room_per_item * std::min<std::uint64_t>(items, trace.keys),
                     .max_items = items,
                     .watch_pressure = false,
                     .eviction = policy}};

    std::uint64_t hits = 0;
    std::uint64_t added = 0;
    for (const std::uint32_t key : trace.requests) {
        const CacheId id{"trace", std::to_string(key)};
        if (cache.get<std::byte[]>(id)) {
            ++hits;
        } else if (policy != Eviction::none || added++ < items) {
            cache.add(id, cache.alloc<std::byte[]>(1));
        }
    }
    return hits;
}

struct Outcome {
    std::uint64_t items;
    Eviction policy;
    std::uint64_t hits;
    double percent;
};

class Sim final : public Subcommand {
public:
    Usage describe() override {
        const Argument one_policy = choice("", "", eviction_choices(), [this](Eviction policy) {
            if (std::ranges::count(policies_, policy) == 0) {
                policies_.push_back(policy);
            }
        });
        const auto add_size = [this](const std::string& size) {
            sizes_.insert(parse_count(size, 1, 1'000'000'000));
        };

        return {"sim",
                "Replay a trace of keys through the cache, and count the hits",
                "A trace has a key on each line, and may be gzipped. Options::trace_file records one.\n\n"
                "Examples:\n"
                "  datacache sim trace.txt --items 1000 --policy adaptive\n"
                "  datacache sim trace.gz --items 250,500,1000 --policy lru,adaptive --plot hits.svg",
                {{.name = "TRACE",
                  .help = "The trace, or - for standard input",
                  .take = [this](const std::string& path) { trace_path_ = path; },
                  .required = true},
                 {.name = "--items",
                  .value_name = "N,...",
                  .help = "How many items the cache holds (required)",
                  .take = for_each_listed(add_size),
                  .required = true,
                  .repeats = true},
                 {.name = "--policy",
                  .value_name = "NAME,...",
                  .help = "adaptive, lru (the default), fifo, lfu, size or none",
                  .take = for_each_listed(one_policy.take),
                  .repeats = true,
                  .choices = one_policy.choices},
                 {"--plot", "FILE.svg", "Draw the hit rates",
                  [this](const std::string& path) { plot_path_ = path; }},
                 cache_.key_file("Check this key; nothing here is encrypted"),
                 cache_.config("Take the default policy from this TOML file")}};
    }

    Exit run(Format format) override {
        const Eviction configured = cache_.configuration().options.eviction;
        if (policies_.empty()) {
            policies_.push_back(configured);
        }
        const Trace trace = read_trace(trace_path_);
        const std::vector<Outcome> outcomes = replay_all(trace);

        if (!plot_path_.empty()) {
            plot(outcomes);
        }
        if (format == Format::json) {
            print_json(trace, outcomes);
        } else {
            print_text(trace, outcomes);
        }
        return Exit::success;
    }

private:
    /// By size, then policy.
    [[nodiscard]] std::vector<Outcome> replay_all(const Trace& trace) const {
        ProgressBar progress{"Replaying", sizes_.size() * policies_.size()};
        const auto requests = static_cast<double>(std::max<std::size_t>(trace.requests.size(), 1));
        std::vector<Outcome> outcomes;
        for (const std::uint64_t items : sizes_) {
            for (const Eviction policy : policies_) {
                const std::uint64_t hits = replay(trace, items, policy);
                outcomes.push_back({items, policy, hits, 100 * static_cast<double>(hits) / requests});
                progress.show(outcomes.size());
            }
        }
        return outcomes;
    }

    void plot(const std::vector<Outcome>& outcomes) const {
        std::vector<Curve> curves(policies_.size());
        for (std::size_t i = 0; i < outcomes.size(); ++i) {
            Curve& curve = curves[i % curves.size()];
            curve.name = to_string(outcomes[i].policy);
            curve.percents.push_back(outcomes[i].percent);
        }
        const std::string title = "Hit rate on " + std::filesystem::path{trace_path_}.filename().string();
        write_file(plot_path_, plot_hit_rates(title, {sizes_.begin(), sizes_.end()}, curves));
    }

    static void print_json(const Trace& trace, const std::vector<Outcome>& outcomes) {
        const auto fill = [](Json& object, const Outcome& outcome) {
            object.set("items", outcome.items);
            object.set("policy", to_string(outcome.policy));
            object.set("hits", outcome.hits);
            object.set("hit_percent", outcome.percent);
        };

        Json json = Json::object({{"requests", trace.requests.size()}, {"keys", trace.keys}});
        if (outcomes.size() == 1) {
            fill(json, outcomes.front());
        }
        Json results = Json::array();
        for (const Outcome& outcome : outcomes) {
            Json result = Json::object();
            fill(result, outcome);
            results.push_back(result);
        }
        json.set("results", results);
        print(json);
    }

    void print_text(const Trace& trace, const std::vector<Outcome>& outcomes) const {
        std::cout << format_count(trace.requests.size(), "request") << " for "
                  << format_count(trace.keys, "key") << "\n\n";
        Table table{std::string(1 + 2 * policies_.size(), 'r')};
        std::vector<std::string> row{"Items"};
        for (const Eviction policy : policies_) {
            row.insert(row.end(), {std::string{"  "}.append(to_string(policy)).append(" hits"), "rate"});
        }
        for (const Outcome& outcome : outcomes) {
            if (outcome.policy == policies_.front()) {
                table.add(std::exchange(row, {format_count(outcome.items)}));
            }
            row.insert(row.end(), {format_count(outcome.hits), format_fixed(outcome.percent, 2) + '%'});
        }
        table.add(row);
        table.print();
    }

    CacheArguments cache_;
    std::string trace_path_;
    std::string plot_path_;
    std::set<std::uint64_t> sizes_;
    std::vector<Eviction> policies_;
};

}  // namespace

std::unique_ptr<Subcommand> make_sim() {
    return std::make_unique<Sim>();
}

}  // namespace datacache::tools
