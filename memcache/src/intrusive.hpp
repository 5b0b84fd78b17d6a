#pragma once

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>
#include <boost/intrusive/slist.hpp>

namespace datacache::detail {

namespace intrusive = boost::intrusive;

using ListHook = intrusive::list_member_hook<intrusive::link_mode<intrusive::auto_unlink>>;
using TreeHook = intrusive::set_member_hook<intrusive::optimize_size<true>>;

template <class Node, ListHook Node::* hook>
using List =
    intrusive::list<Node, intrusive::member_hook<Node, ListHook, hook>, intrusive::constant_time_size<false>>;

template <class Node, TreeHook Node::* hook, class Less>
using Tree =
    intrusive::multiset<Node, intrusive::member_hook<Node, TreeHook, hook>, intrusive::compare<Less>>;

}  // namespace datacache::detail
