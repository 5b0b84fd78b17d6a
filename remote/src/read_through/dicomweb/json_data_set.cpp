#include "remote/src/read_through/dicomweb/json_data_set.hpp"

#include <openssl/evp.h>

#include <algorithm>
#include <cfloat>
#include <charconv>
#include <cmath>

#include <nlohmann/json.hpp>

#include <datacache/error.hpp>

#include "dicom/internal/scope.hpp"

namespace datacache::remote {
namespace {

using nlohmann::json;

/// Empty unless the object has such a member, and it is a string.
std::string string_member(const json& object, const char* name) {
    const auto found = object.find(name);
    return found != object.end() && found->is_string() ? found->get<std::string>() : std::string{};
}

std::string from_base64(const std::string& base64) {
    std::string bytes(base64.size(), '\0');
    const int decoded = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                        reinterpret_cast<const unsigned char*>(base64.data()),
                                        static_cast<int>(base64.size()));
    const auto padding = static_cast<int>(std::ranges::count(base64, '='));
    bytes.resize(static_cast<std::size_t>(std::max(0, decoded - padding)));
    return bytes;
}

bool is_person_name(const json& value) {
    return value.contains("Alphabetic") || value.contains("Ideographic") || value.contains("Phonetic");
}

/// Some servers leave DS and IS as text, and an empty value among others is null.
std::string value_as_text(const json& value) {
    if (value.is_object()) {
        return string_member(value, "Alphabetic") + '=' + string_member(value, "Ideographic") + '=' +
               string_member(value, "Phonetic");
    }
    return value.is_string() ? value.get<std::string>() : value.is_number() ? value.dump() : std::string{};
}

class JsonConverter {
public:
    JsonConverter(bool (*keep)(dicom::Tag), const LinkReader& read_link)
        : keep_{keep}, read_link_{read_link} {}

    dicom::DataSet convert(const json& object) {
        dicom::DataSet data_set;
        for (auto member = object.begin(); object.is_object() && member != object.end(); ++member) {
            const std::optional<dicom::Tag> tag = parse_tag(member.key());
            if (tag && keep_(*tag)) {
                path_.push_back(*tag);
                data_set.push_back(convert_attribute(*member));
                path_.pop_back();
            }
        }
        std::ranges::sort(data_set, {}, &dicom::Attribute::tag);
        return data_set;
    }

private:
    dicom::Attribute convert_attribute(const json& object) {
        const std::string vr = string_member(object, "vr");
        dicom::Attribute attribute{.tag = path_.back(), .vr = vr.empty() ? "UN" : vr};
        if (const auto values = object.find("Value"); values != object.end() && values->is_array()) {
            convert_values(*values, attribute);
        } else if (const std::string uri = string_member(object, "BulkDataURI"); !uri.empty()) {
            dicom::assign_stored(attribute, read_link_(path_, uri).value_or(""));
        } else {
            dicom::assign_stored(attribute, from_base64(string_member(object, "InlineBinary")));
        }
        return attribute;
    }

    void convert_values(const json& values, dicom::Attribute& attribute) {
        const auto is_item = [](const json& value) { return value.is_object() && !is_person_name(value); };
        if (attribute.vr == "SQ" ||
            (attribute.vr != "PN" && std::any_of(values.begin(), values.end(), is_item))) {
            for (const json& item : values) {
                attribute.items.push_back(convert(item));
            }
        } else if (std::all_of(values.begin(), values.end(),
                               [](const json& value) { return value.is_number(); })) {
            for (const json& value : values) {
                // A float is written with only the digits that tell it from other floats.
                const auto number = value.get<double>();
                attribute.numbers.push_back(attribute.vr == "FL" && std::abs(number) <= FLT_MAX
                                                ? static_cast<float>(number)
                                                : number);
            }
        } else {
            if (std::any_of(values.begin(), values.end(), is_person_name)) {
                attribute.vr = "PN";  // Some servers leave the VR out.
            }
            std::vector<std::string> strings(values.size());
            std::transform(values.begin(), values.end(), strings.begin(), value_as_text);
            dicom::assign_text(attribute, std::move(strings));
        }
    }

    bool (*keep_)(dicom::Tag);
    const LinkReader& read_link_;
    std::vector<dicom::Tag> path_;
};

}  // namespace

std::optional<dicom::Tag> parse_tag(std::string_view name) noexcept {
    dicom::Tag tag = 0;
    const char* const end = std::from_chars(name.data(), name.data() + name.size(), tag, 16).ptr;
    return name.size() == 8 && end == name.data() + name.size() ? std::optional{tag} : std::nullopt;
}

dicom::DataSet parse_data_set(const std::string& text, bool (*keep)(dicom::Tag),
                              const LinkReader& read_link) {
    const json parsed = json::parse(text, nullptr, false);
    if (!parsed.is_object()) {
        throw Error{ErrorCode::damaged, "its metadata is not JSON"};
    }
    return JsonConverter{keep, read_link}.convert(parsed);
}

}  // namespace datacache::remote
