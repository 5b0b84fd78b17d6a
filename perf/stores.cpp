#include "perf/stores.hpp"

#include <fcntl.h>
#include <lmdb.h>
#include <rocksdb/db.h>
#include <sqlite3.h>
#include <unistd.h>

#include <cstring>

#include <datacache/datacache.hpp>

#include "perf/harness.hpp"
#include "perf/system.hpp"

namespace datacache::perf {
namespace {

using Path = std::filesystem::path;

/// Sorts as the number does, which is the best case for a tree.
std::string name_of(std::uint32_t key) {
    return std::to_string(1'000'000'000 + key);
}

class DataCacheStore final : public Store {
public:
    DataCacheStore(const Path& directory, Io io, const std::shared_ptr<const Cipher>& key)
        : cache_{{.memory_limit = 64 * mib, .directory = directory, .io = io, .cipher = key}} {}

    void put(std::uint32_t key, std::span<const std::byte> value) override {
        Owned<std::byte[]> array = cache_.alloc<std::byte[]>(value.size());
        std::memcpy(array.data(), value.data(), value.size());
        cache_.add_persistent(id_of(key), std::move(array));
    }

    void flush() override { cache_.flush(); }
    void get(std::uint32_t key, const Visit& visit) override {
        visit(cache_.get<std::byte[]>(id_of(key)).span());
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

StoreKind datacache_store(Io io, const std::shared_ptr<const Cipher>& key) {
    return {io == Io::portable ? "the portable engine" : "DataCache", [io, key](const Path& directory) {
                return std::make_unique<DataCacheStore>(directory, io, key);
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
