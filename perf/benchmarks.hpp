#pragma once

#include <span>
#include <string>

#include "perf/harness.hpp"

namespace datacache::perf {

void bench_hits(const Settings& settings, Results& results);
void bench_churn(const Settings& settings, Results& results);
void bench_allocation(const Settings& settings, Results& results);
void bench_large_items(const Settings& settings, Results& results);
void bench_other_values(const Settings& settings, Results& results);
void bench_small_items(const Settings& settings, Results& results);
void bench_encryption(const Settings& settings, Results& results);
void bench_latency(const Settings& settings, Results& results);
void bench_planes(const Settings& settings, Results& results);
void bench_viewer(const Settings& settings, Results& results);
void bench_opening(const Settings& settings, Results& results);
void bench_quota(const Settings& settings, Results& results);
void bench_footprint(const Settings& settings, Results& results);

/// The measurements that need a process of their own: another allocator, or a clean resident size.
void run_probe(std::span<const std::string> arguments);

}  // namespace datacache::perf
