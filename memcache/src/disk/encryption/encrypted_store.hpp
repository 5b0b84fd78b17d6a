#pragma once

#include <memory>

#include <datacache/cipher.hpp>

#include "memcache/src/disk/store.hpp"

namespace datacache::disk {

/// Gives `store` hidden names for all ids, and has it seal each record that it writes. So its folders, logs
/// and indexes never see a true name. What it reads, it unseals itself.
[[nodiscard]] std::unique_ptr<Store> with_encryption(std::unique_ptr<Store> store,
                                                     std::shared_ptr<const Cipher> data_key, Layout layout);

}  // namespace datacache::disk
