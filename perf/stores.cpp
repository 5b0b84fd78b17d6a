#include "perf/stores.hpp"

#include <fcntl.h>
#include <lmdb.h>
#include <rocksdb/db.h>
#include <sqlite3.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>

#include <datacache/datacache.hpp>
#include <datacache/nd_array.hpp>
#include <datacache/string_handler.hpp>

#include "perf/bare_loop.hpp"
#include "perf/harness.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

using Path = std::filesystem::path;

/// Sorts as the number does, which is the best case for a tree.
std::string name_of(std::uint32_t key) {
    return std::to_string(1'000'000'000 + key);
}

std::span<std::byte> make(DataCache& cache, Owned<std::byte[]>& array, std::size_t bytes) {
    array = cache.alloc<std::byte[]>(bytes);
    return array.span();
}

std::span<std::byte> make(DataCache& cache, Owned<NdArray>& array, std::size_t bytes) {
    array = cache.alloc<NdArray>(DType::uint8, std::span{&bytes, 1});
    return array->bytes();
}

std::span<std::byte> make(DataCache& cache, Owned<std::string>& text, std::size_t bytes) {
    text = cache.alloc<std::string>();
    text->resize(bytes);
    return std::as_writable_bytes(std::span{*text});
}

std::span<const std::byte> contents(const Ref<std::byte[]>& array) {
    return array.span();
}

std::span<const std::byte> contents(const Ref<NdArray>& array) {
    return array->bytes();
}

std::span<const std::byte> contents(const Ref<std::string>& text) {
    return std::as_bytes(std::span{*text});
}

template <class T>
class DataCacheStore final : public Store {
public:
    explicit DataCacheStore(Options options) : cache_{std::move(options)} {}

    void warm_up(std::size_t item_bytes) override {
        const auto count =
            static_cast<std::size_t>(cache_.options().memory_limit / 8 * 7 / (item_bytes + kib));
        std::vector<Owned<T>> pooled(count);
        for (Owned<T>& item : pooled) {
            std::ranges::fill(make(cache_, item, item_bytes), std::byte{1});
        }
    }

    void put(std::uint32_t key, std::span<const std::byte> value) override {
        Owned<T> item;
        std::memcpy(make(cache_, item, value.size()).data(), value.data(), value.size());
        cache_.add_persistent(id_of(key), std::move(item));
    }

    void flush() override { cache_.flush(); }

    void get(std::uint32_t key, const Visit& visit) override {
        const Ref<T> item = cache_.get<T>(id_of(key));
        require(static_cast<bool>(item), "an item is missing");
        visit(contents(item));
    }

    void expect(std::span<const std::uint32_t> keys) override {
        std::vector<CacheId> ids;
        ids.reserve(keys.size());
        for (const std::uint32_t key : keys) {
            ids.push_back(id_of(key));
        }
        cache_.prefetch(ids);
    }

private:
    static CacheId id_of(std::uint32_t key) { return {"study", name_of(key)}; }

    DataCache cache_;
};

class Checksummed final : public Store {
public:
    explicit Checksummed(std::unique_ptr<Store> store) noexcept : store_{std::move(store)} {}

    void put(std::uint32_t key, std::span<const std::byte> value) override { store_->put(key, value); }
    void flush() override { store_->flush(); }

    void get(std::uint32_t key, const Visit& visit) override {
        store_->get(key, [&](std::span<const std::byte> value) {
            sum_ = checksum_of(value);
            visit(value);
        });
    }

private:
    std::unique_ptr<Store> store_;
    volatile std::uint64_t sum_ = 0;  // Or the compiler could leave the checksum out.
};

class PlainFiles final : public Store {
public:
    explicit PlainFiles(Path directory) : directory_{std::move(directory)} {}

    void put(std::uint32_t key, std::span<const std::byte> value) override {
        const int file = ::open((directory_ / name_of(key)).c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        require(::write(file, value.data(), value.size()) == std::ssize(value), "cannot write a plain file");
        ::close(file);
    }

    void flush() override { sync_file_system(directory_); }

    void get(std::uint32_t key, const Visit& visit) override {
        const int file = ::open((directory_ / name_of(key)).c_str(), O_RDONLY | O_CLOEXEC);
        const ssize_t size = ::read(file, buffer_.data(), buffer_.size());
        ::close(file);
        require(size >= 0, "cannot read a plain file");
        visit({buffer_.data(), static_cast<std::size_t>(size)});
    }

private:
    Path directory_;
    std::vector<std::byte> buffer_ = std::vector<std::byte>(mib);
};

class Sqlite final : public Store {
public:
    explicit Sqlite(const Path& directory) {
        require(sqlite3_open((directory / "db").c_str(), &database_) == SQLITE_OK, "cannot open SQLite");
        execute(
            "PRAGMA page_size = 65536; PRAGMA synchronous = FULL;"
            "CREATE TABLE IF NOT EXISTS items (key INTEGER PRIMARY KEY, value BLOB); BEGIN");
        sqlite3_prepare_v2(database_, "INSERT INTO items VALUES (?, ?)", -1, &insert_, nullptr);
        sqlite3_prepare_v2(database_, "SELECT value FROM items WHERE key = ?", -1, &select_, nullptr);
    }

    ~Sqlite() override {
        sqlite3_finalize(insert_);
        sqlite3_finalize(select_);
        sqlite3_close(database_);
    }

    void put(std::uint32_t key, std::span<const std::byte> value) override {
        sqlite3_bind_int64(insert_, 1, key);
        sqlite3_bind_blob64(insert_, 2, value.data(), value.size(), nullptr);
        require(sqlite3_step(insert_) == SQLITE_DONE, "cannot insert");
        sqlite3_reset(insert_);
    }

    void flush() override { execute("COMMIT; BEGIN"); }

    void get(std::uint32_t key, const Visit& visit) override {
        sqlite3_bind_int64(select_, 1, key);
        require(sqlite3_step(select_) == SQLITE_ROW, "cannot select");
        const auto* const value = static_cast<const std::byte*>(sqlite3_column_blob(select_, 0));
        visit({value, static_cast<std::size_t>(sqlite3_column_bytes(select_, 0))});
        sqlite3_reset(select_);
    }

private:
    void execute(const char* statements) {
        require(sqlite3_exec(database_, statements, nullptr, nullptr, nullptr) == SQLITE_OK, statements);
    }

    sqlite3* database_ = nullptr;
    sqlite3_stmt* insert_ = nullptr;
    sqlite3_stmt* select_ = nullptr;
};

class RocksDb final : public Store {
public:
    explicit RocksDb(const Path& directory) {
        rocksdb::Options options;
        options.create_if_missing = true;
        options.compression = rocksdb::kNoCompression;
        options.enable_blob_files = true;
        options.min_blob_size = 64 * kib;
        write_options_.disableWAL = true;  // Flush makes it durable, without writing it twice.

        rocksdb::DB* database = nullptr;
        require(rocksdb::DB::Open(options, directory, &database).ok(), "cannot open RocksDB");
        database_.reset(database);
    }

    void put(std::uint32_t key, std::span<const std::byte> value) override {
        const rocksdb::Slice slice{reinterpret_cast<const char*>(value.data()), value.size()};
        require(database_->Put(write_options_, name_of(key), slice).ok(), "cannot put");
    }

    void flush() override { require(database_->Flush({}).ok(), "cannot flush"); }

    void get(std::uint32_t key, const Visit& visit) override {
        rocksdb::PinnableSlice value;
        require(database_->Get({}, database_->DefaultColumnFamily(), name_of(key), &value).ok(),
                "cannot get");
        visit(std::as_bytes(std::span{value.data(), value.size()}));
    }

private:
    std::unique_ptr<rocksdb::DB> database_;
    rocksdb::WriteOptions write_options_;
};

class Lmdb final : public Store {
public:
    explicit Lmdb(const Path& directory) {
        mdb_env_create(&environment_);
        mdb_env_set_mapsize(environment_, 16384 * mib);
        require(mdb_env_open(environment_, directory.c_str(), 0, 0600) == 0, "cannot open LMDB");
        begin();
    }

    ~Lmdb() override {
        mdb_txn_abort(transaction_);
        mdb_env_close(environment_);
    }

    void put(std::uint32_t key, std::span<const std::byte> value) override {
        std::string name = name_of(key);
        MDB_val key_value{name.size(), name.data()};
        MDB_val data{value.size(), const_cast<std::byte*>(value.data())};
        require(mdb_put(transaction_, table_, &key_value, &data, 0) == 0, "cannot put");
    }

    void flush() override {
        require(mdb_txn_commit(transaction_) == 0, "cannot commit");
        begin();
    }

    void get(std::uint32_t key, const Visit& visit) override {
        std::string name = name_of(key);
        MDB_val key_value{name.size(), name.data()};
        MDB_val data{};
        require(mdb_get(transaction_, table_, &key_value, &data) == 0, "cannot get");
        visit({static_cast<const std::byte*>(data.mv_data), data.mv_size});
    }

private:
    void begin() {
        require(mdb_txn_begin(environment_, nullptr, 0, &transaction_) == 0, "cannot begin");
        mdb_dbi_open(transaction_, nullptr, 0, &table_);
    }

    MDB_env* environment_ = nullptr;
    MDB_txn* transaction_ = nullptr;
    MDB_dbi table_ = 0;
};

template <class Kind>
StoreKind kind_of(const char* name) {
    return {name, [](const Path& directory) { return std::make_unique<Kind>(directory); }};
}

}  // namespace

StoreKind datacache_store(std::string name, Options options, ValueType type) {
    options.memory_limit = options.memory_limit != 0 ? options.memory_limit : 64 * mib;
    if (type != ValueType::array) {
        options.handlers = {string_handler(), nd_array_handler()};
    }

    return {std::move(name), [options, type](const Path& directory) -> std::unique_ptr<Store> {
                Options placed = options;
                placed.directory = directory;
                if (type == ValueType::string) {
                    return std::make_unique<DataCacheStore<std::string>>(placed);
                }
                if (type == ValueType::nd_array) {
                    return std::make_unique<DataCacheStore<NdArray>>(placed);
                }
                return std::make_unique<DataCacheStore<std::byte[]>>(placed);
            }};
}

StoreKind with_checksum(const StoreKind& kind) {
    return {kind.name + " with a checksum", [open = kind.open](const Path& directory) {
                return std::make_unique<Checksummed>(open(directory));
            }};
}

StoreKind plain_files_store() {
    return kind_of<PlainFiles>("plain files");
}

StoreKind sqlite_store() {
    return kind_of<Sqlite>("SQLite");
}

StoreKind rocksdb_store() {
    return kind_of<RocksDb>("RocksDB");
}

StoreKind lmdb_store() {
    return kind_of<Lmdb>("LMDB");
}

}  // namespace datacache::perf
