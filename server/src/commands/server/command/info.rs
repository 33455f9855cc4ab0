//! One command as `COMMAND INFO` describes it.

use resp::Reply;

use super::status_set;
use crate::spec::{Begin, Category, CommandId, CommandTable, Find, Flag, KeyFlag, KeySpec, Listed};

pub fn describe(reply: &mut Reply, table: &CommandTable, id: CommandId) {
    let command = &table[id];
    let (range, is_complete) = simple_range(command.key_specs);
    let flags = Flag::ALL.iter().filter(|&&flag| command.has(flag)).map(|flag| flag.name());
    let categories = Category::ALL.iter().filter(|&&category| command.is_in(category));

    reply.array(10);
    reply.bulk(command.name);
    reply.integer(command.arity);
    status_set(
        reply,
        flags.filter(|name| !name.is_empty()).chain((!is_complete).then_some("movablekeys")),
    );
    range.into_iter().for_each(|number| reply.integer(number));
    status_set(reply, categories.map(|category| format!("@{}", category.name())));
    reply.set(command.tips.len());
    command.tips.iter().for_each(|tip| reply.bulk(tip));
    reply.set(command.key_specs.len());
    command.key_specs.iter().for_each(|spec| describe_keys(reply, spec));
    match table.subcommands(id).len() {
        0 => reply.set(0),
        count => reply.array(count),
    }
    table.subcommands(id).iter().for_each(|&subcommand| describe(reply, table, subcommand));
}

/// The legacy first key, last key and step, and whether they cover all the keys.
fn simple_range(specs: &[KeySpec]) -> ([isize; 3], bool) {
    let mut range = None::<[isize; 3]>;
    let mut is_complete = true;
    for spec in specs {
        is_complete &= !spec.flags.contains(&KeyFlag::Incomplete);
        let (Begin::Index(first), Find::Range { last, step, .. }) = (spec.begin, spec.find) else {
            is_complete = false;
            continue;
        };
        let first = first as isize;
        let last = if last < 0 { last } else { first + last };
        match range {
            None => range = Some([first, last, step as isize]),
            Some([start, end, 1]) if step == 1 && end + 1 == first => {
                range = Some([start, last, 1])
            }
            Some(_) => is_complete = false,
        }
    }
    (range.unwrap_or_default(), is_complete)
}

fn describe_keys(reply: &mut Reply, spec: &KeySpec) {
    reply.map(3);
    status_set(reply.field("flags"), spec.flags.iter().map(|flag| flag.name()));
    reply.field("begin_search");
    match spec.begin {
        Begin::Index(index) => method(reply, "index", 1).field("index").integer(index),
        Begin::Keyword { keyword, from } => {
            method(reply, "keyword", 2).field("keyword").bulk(keyword);
            reply.field("startfrom").integer(from);
        }
        Begin::Unknown => _ = method(reply, "unknown", 0),
    }
    let (name, fields): (_, &[(&str, isize)]) = match spec.find {
        Find::Range { last, step, limit } => {
            ("range", &[("lastkey", last), ("keystep", step as isize), ("limit", limit as isize)])
        }
        Find::Counted { step } => {
            ("keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", step as _)])
        }
        Find::Unknown => ("unknown", &[]),
    };
    method(reply.field("find_keys"), name, fields.len());
    fields.iter().for_each(|&(field, number)| reply.field(field).integer(number));
}

/// Writes the type of a key search, and opens the map of its parameters.
fn method<'a>(reply: &'a mut Reply, name: &str, parameters: usize) -> &'a mut Reply {
    reply.map(2);
    reply.field("type").bulk(name);
    reply.field("spec").map(parameters);
    reply
}
