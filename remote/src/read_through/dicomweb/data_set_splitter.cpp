#include "remote/src/read_through/dicomweb/data_set_splitter.hpp"

#include <datacache/error.hpp>

#include "remote/src/read_through/text.hpp"

namespace datacache::remote {
namespace {

constexpr std::size_t max_data_set_bytes = 4 << 20;
constexpr std::size_t max_json_depth = 128;

}  // namespace

DataSetSplitter::DataSetSplitter(std::string name, Filter wanted, Consumer consume)
    : name_{std::move(name)}, wanted_{std::move(wanted)}, consume_{std::move(consume)} {}

void DataSetSplitter::split_frame_groups(Filter wanted, Consumer consume) {
    wanted_group_ = std::move(wanted);
    consume_groups_ = std::move(consume);
}

void DataSetSplitter::write(std::span<const std::byte> bytes) {
    for (const char letter : text_of(bytes)) {
        if (in_string_) {
            add_inside_string(letter);
        } else if (letter == ' ' || letter == '\t' || letter == '\n' || letter == '\r') {
            continue;
        } else if (depth_ < 2) {
            add_outside_data_set(letter);
        } else {
            add_inside_data_set(letter);
        }
    }
}

void DataSetSplitter::finish() const {
    if (depth_ > 0) {
        throw Error{ErrorCode::offline, name_ + ": the reply broke off inside its JSON"};
    }
}

void DataSetSplitter::add_inside_string(char letter) {
    in_string_ = escaped_ || letter != '"';
    escaped_ = !escaped_ && letter == '\\';
    keep(letter);
}

void DataSetSplitter::add_outside_data_set(char letter) {
    const bool before_array = depth_ == 0 && !ended_;
    const bool is_byte_order_mark = std::string_view{"\xEF\xBB\xBF"}.find(letter) != std::string_view::npos;
    if (before_array && letter == '[') {
        depth_ = 1;
    } else if (depth_ == 1 && letter == ']') {
        depth_ = 0;
        ended_ = true;
    } else if (depth_ == 1 && letter == '{') {
        depth_ = 2;
        data_set_ = "{";
        attribute_start_ = 1;
    } else if (!(depth_ == 1 && letter == ',') && !(before_array && is_byte_order_mark)) {
        throw Error{ErrorCode::damaged, name_ + ": the reply is not DICOM JSON"};
    }
}

void DataSetSplitter::add_inside_data_set(char letter) {
    if (depth_ == 2 && letter == ':') {
        const std::string_view quoted = std::string_view{data_set_}.substr(attribute_start_);
        frame_groups_ = consume_groups_ && quoted == R"("52009230")"
                            ? std::make_unique<DataSetSplitter>(name_, wanted_group_, consume_groups_)
                            : nullptr;
        dropping_ = frame_groups_ || quoted.size() < 2 || !wanted_(quoted.substr(1, quoted.size() - 2));
        data_set_.resize(dropping_ ? attribute_start_ : data_set_.size());
    }
    if (depth_ == 2 && letter == '}') {
        if (data_set_.back() == ',') {
            data_set_.pop_back();
        }
        dropping_ = false;
    }
    keep(letter);

    if (letter == '"') {
        in_string_ = true;
    } else if (letter == '{' || letter == '[') {
        if (++depth_ > max_json_depth) {
            throw Error{ErrorCode::too_large, name_ + ": the JSON is nested too deeply"};
        }
    } else if (letter == '}' || letter == ']') {
        if (--depth_ == 1) {
            consume_(data_set_);
        }
    } else if (depth_ == 2 && letter == ',') {
        dropping_ = false;
        attribute_start_ = data_set_.size();
    }
}

void DataSetSplitter::keep(char letter) {
    // The only array in an attribute's object is its Value.
    if (frame_groups_ && (depth_ > 3 || (depth_ == 3 && letter == '[' && !in_string_))) {
        pass_to_frame_groups(letter);
    }
    if (dropping_) {
        return;
    }
    if (data_set_.size() == max_data_set_bytes) {
        throw Error{ErrorCode::too_large, name_ + ": one data set has more than 4 MiB of JSON"};
    }
    data_set_ += letter;
}

void DataSetSplitter::pass_to_frame_groups(char letter) {
    try {
        frame_groups_->write(bytes_of({&letter, 1}));
    } catch (const Error&) {
        // The rest of the instance, and of its series, is still of use.
        frame_groups_.reset();
        consume_groups_("");
    }
}

}  // namespace datacache::remote
