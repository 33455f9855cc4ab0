//! Sets.

mod algebra;
mod members;
mod random;

use object::Set;
use resp::Reply;

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Set,
    category: Some(Category::Set),
    commands: &[members::COMMANDS, random::COMMANDS, algebra::COMMANDS],
};

fn reply_set(reply: &mut Reply, set: &Set) {
    reply.set(set.len());
    set.iter().for_each(|member| reply.bulk(member.text()));
}
