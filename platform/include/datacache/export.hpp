#pragma once

/// Marks what a shared build exports. Everything else is hidden.
#define DATACACHE_API __attribute__((visibility("default")))
