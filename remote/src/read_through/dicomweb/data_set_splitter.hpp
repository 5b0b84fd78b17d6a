#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

namespace datacache::remote {

/// Cuts a JSON array of data sets into its objects as it arrives, and drops the attributes that are not
/// wanted, so that a series' metadata, which can run to hundreds of megabytes, is never held or parsed whole.
/// It follows only strings and brackets. Throws Error (damaged, too_large), with `name` in the message.
class DataSetSplitter {
public:
    /// Given a tag, such as "00280010".
    using Filter = std::function<bool(std::string_view tag)>;

    /// Given an object, without its blanks.
    using Consumer = std::function<void(const std::string& data_set)>;

    DataSetSplitter(std::string name, Filter wanted, Consumer consume);

    /// Takes the per-frame functional groups out of each data set, and cuts them into their items in the same
    /// way. Those come before their data set does. An empty text stands for items that cannot be told apart.
    void split_frame_groups(Filter wanted, Consumer consume);

    void write(std::span<const std::byte> bytes);

    /// Throws Error (offline) if the array was begun and not ended. No text at all is an empty array.
    void finish() const;

private:
    void add_inside_string(char letter);
    void add_outside_data_set(char letter);
    void add_inside_data_set(char letter);
    void keep(char letter);
    void pass_to_frame_groups(char letter);

    std::string name_;
    Filter wanted_;
    Consumer consume_;
    Filter wanted_group_;
    Consumer consume_groups_;
    std::unique_ptr<DataSetSplitter> frame_groups_;  // Set while they are being read.

    std::string data_set_;
    std::size_t attribute_start_ = 0;
    std::size_t depth_ = 0;  // 1 in the array, 2 in a data set, more in an attribute.
    bool dropping_ = false;
    bool in_string_ = false;
    bool escaped_ = false;
    bool ended_ = false;
};

}  // namespace datacache::remote
