#pragma once

#include <memory>

#include <datacache/eviction.hpp>

// The built-in policies, each in the file of its name. docs/eviction.md compares them.

namespace datacache::eviction {

[[nodiscard]] std::unique_ptr<EvictionPolicy> make_lru();
[[nodiscard]] std::unique_ptr<EvictionPolicy> make_fifo();
[[nodiscard]] std::unique_ptr<EvictionPolicy> make_lfu();
[[nodiscard]] std::unique_ptr<EvictionPolicy> make_size();
[[nodiscard]] std::unique_ptr<EvictionPolicy> make_none();
[[nodiscard]] std::unique_ptr<EvictionPolicy> make_adaptive();

}  // namespace datacache::eviction
