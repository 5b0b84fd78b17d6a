// Random operations beside a plain map.

#include <map>

#include "tests/memcache/fixtures.hpp"
#include "tests/support/fake_clock.hpp"

using namespace datacache;
using namespace datacache::testing;
using namespace std::chrono_literals;

namespace {

constexpr std::array layouts{Layout::automatic, Layout::distinct, Layout::common, Layout::blocked};
constexpr std::size_t model_budget = 2 * mib;

class Model {
public:
    /// With no layout, each restart picks another.
    Model(std::uint32_t seed, Io io, std::optional<Layout> layout)
        : random_{seed}, disk_{io}, layout_{layout} {
        restart();
    }

    void step() {
        const Key key{"group" + std::to_string(below(3)), std::to_string(below(8)),
                      static_cast<Persistence>(below(3))};
        const std::uint32_t roll = below(200);
        if (roll < 50) {
            add(key, true);
        } else if (roll < 60) {
            add(key, false);
        } else if (roll < 66) {
            stream(key);
        } else if (roll < 76) {
            load(key);
        } else if (roll < 84) {
            edit(key);
        } else if (roll < 92) {
            set_metadata(key);
        } else if (roll < 104) {
            cache_->remove(id_of(key));
            values_.erase(key);
        } else if (roll < 108) {
            cache_->prefetch(cache_->items(std::get<0>(key)));
        } else if (roll < 112) {
            pins_[below(pins_.size())] = {cache_->get<Bytes>(id_of(key)), find(key)};
        } else if (roll < 122) {
            rare_step(std::get<0>(key), roll - 112);
        } else {
            check(key);
        }
        REQUIRE(cache_->stats().memory_bytes <= model_budget);
    }

    void restart() {
        cache_.reset();
        std::erase_if(values_, [](const auto& entry) {
            return !entry.second.persistent || std::get<2>(entry.first) == Persistence::temporary;
        });

        Options options = disk_.options(model_budget);
        options.clock = clock_;
        options.allocation_timeout = 1min;
        options.layout = layout_.value_or(layouts[below(layouts.size())]);
        options.blocked_file_size = 32 * mib;
        options.eviction = below(2) == 0 ? Eviction::lru : Eviction::adaptive;
        cache_ = std::make_unique<DataCache>(options);
    }

    void check_all() {
        for (const auto& [key, value] : std::map{values_}) {
            check(key);
        }
        for (const auto& [pin, value] : pins_) {
            REQUIRE((!pin ||
                     (value && holds(pin, value->size, value->seed) && pin.metadata() == value->metadata)));
        }
        REQUIRE(cache_->stats().damaged == 0);
    }

private:
    using Key = std::tuple<std::string, std::string, Persistence>;

    struct Value {
        std::size_t size = 0;
        std::uint32_t seed = 0;
        std::string metadata;
        bool persistent = true;  ///< Otherwise it may be evicted.
        std::optional<std::chrono::milliseconds> deadline;
    };

    static CacheId id_of(const Key& key) { return std::make_from_tuple<CacheId>(key); }
    std::uint32_t below(std::size_t limit) { return static_cast<std::uint32_t>(random_() % limit); }

    std::optional<Value> find(const Key& key) const {
        const auto found = values_.find(key);
        return found != values_.end() ? std::optional{found->second} : std::nullopt;
    }

    Value new_value(ItemOptions& options) {
        const std::size_t size = below(below(4) == 0 ? 200 * kib : 3 * kib);
        options.priority = static_cast<Priority>(below(3));
        options.metadata = std::string(below(20), static_cast<char>('a' + below(26)));
        options.expiry = below(8) == 0 ? std::optional{std::chrono::milliseconds{90min}} : std::nullopt;
        return {size, ++seeds_, options.metadata, true,
                options.expiry ? std::optional{clock_->steady() + *options.expiry} : std::nullopt};
    }

    void add(const Key& key, bool persistent) {
        ItemOptions options;
        Value value = new_value(options);
        value.persistent = persistent;
        if (persistent) {
            cache_->add_persistent(id_of(key), make(*cache_, value.size, value.seed), options);
        } else {
            value.size %= 3 * kib;  // An eternal one can never be evicted.
            cache_->add(id_of(key), make(*cache_, value.size, value.seed), options);
        }
        values_[key] = value;
    }

    void stream(const Key& key) {
        ItemOptions options;
        const Value value = new_value(options);
        std::vector<std::byte> bytes(value.size);
        fill(bytes, value.seed);

        StreamWriter writer = cache_->open_writer(id_of(key), below(300 * kib), options);
        writer.write(bytes);
        if (below(4) > 0) {
            writer.commit();
            values_[key] = value;
        }
    }

    void load(const Key& key) {
        const Ref<Bytes> ref = cache_->get_or_load<Bytes>(id_of(key), [&] {
            accept_miss(key);
            ItemOptions options;
            const Value& value = values_[key] = new_value(options);
            return Loaded<Bytes>{make(*cache_, value.size, value.seed), options};
        });
        REQUIRE(holds(ref, values_.at(key).size, values_.at(key).seed));
    }

    void edit(const Key& key) {
        Edit<Bytes> copy = cache_->edit<Bytes>(id_of(key));
        if (!copy) {
            accept_miss(key);
            return;
        }
        fill(copy.span(), values_.at(key).seed = ++seeds_);
        copy.release_modified();
    }

    void set_metadata(const Key& key) {
        const std::string metadata = std::to_string(random_());
        if (cache_->set_metadata(id_of(key), metadata)) {
            values_.at(key).metadata = metadata;
        } else {
            accept_miss(key);
        }
    }

    void rare_step(const std::string& group, std::uint32_t roll) {
        if (roll < 1) {
            cache_->remove_group(group);
            std::erase_if(values_, [&](const auto& entry) { return std::get<0>(entry.first) == group; });
        } else if (roll < 2) {
            cache_
                ->flush();  // A write takes its time of expiry from the clock, which must not jump under it.
            cache_->prefetch({}).wait();
            clock_->advance(1h);
            std::erase_if(values_, [&](const auto& entry) {
                return entry.second.deadline && entry.second.deadline <= clock_->steady();
            });
        } else if (roll < 4) {
            restart();
        } else if (roll < 7) {
            cache_->trim();
        } else {
            check_listing(group);
        }
    }

    void accept_miss(const Key& key) {
        const std::optional<Value> expected = find(key);
        REQUIRE((!expected || !expected->persistent));
        values_.erase(key);
    }

    void check(const Key& key) {
        INFO(to_string(id_of(key)) << ", " << to_string(std::get<2>(key)));
        const Ref<Bytes> ref = cache_->get<Bytes>(id_of(key));
        if (!ref) {
            accept_miss(key);
            return;
        }

        const std::optional<Value> expected = find(key);
        REQUIRE(expected);
        REQUIRE(holds(ref, expected->size, expected->seed));
        REQUIRE(ref.metadata() == expected->metadata);
    }

    void check_listing(const std::string& group) {
        const std::vector<CacheId> listed = cache_->items(group);
        for (const CacheId& item : listed) {
            REQUIRE(find({group, std::string{item.item()}, item.persistence()}));
        }
        for (const auto& [key, value] : values_) {
            if (std::get<0>(key) == group && value.persistent) {
                REQUIRE(std::count(listed.begin(), listed.end(), id_of(key)) == 1);
            }
        }
    }

    std::mt19937 random_;
    Disk disk_;
    std::optional<Layout> layout_;
    std::shared_ptr<FakeClock> clock_ = std::make_shared<FakeClock>();
    std::unique_ptr<DataCache> cache_;
    std::map<Key, Value> values_;
    std::array<std::pair<Ref<Bytes>, std::optional<Value>>, 2> pins_;
    std::uint32_t seeds_ = 0;
};

void run_model(std::uint32_t seed, Io io, std::optional<Layout> layout) {
    Model model{seed, io, layout};
    for (int step = 0; step < 1500; ++step) {
        INFO("seed " << seed << ", step " << step);
        model.step();
    }
    model.check_all();
    model.restart();
    model.check_all();
}

}  // namespace

TEST_CASE("the cache agrees with a plain map, on every layout and engine") {
    const std::uint32_t layout = GENERATE(0U, 1U, 2U, 3U);
    const Io io = GENERATE(Io::automatic, Io::portable);
    run_model(10 * layout + static_cast<std::uint32_t>(io), io, layouts.at(layout));
}

TEST_CASE("the cache agrees with a plain map across changes of layout") {
    run_model(GENERATE(101U, 102U, 103U, 104U), Io::automatic, std::nullopt);
}
