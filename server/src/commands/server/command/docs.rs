//! Commands as `COMMAND DOCS` describes them.

use resp::{Aggregate, Reply};

use super::status_set;
use super::syntax::{self, Argument, Shape};
use crate::spec::{CommandId, CommandTable, Flag};

/// The names of values that are not plain strings, by their type.
const TYPES: &[(&str, &[&str])] = &[
    (
        "key",
        &[
            "key",
            "key1",
            "key2",
            "newkey",
            "source",
            "destination",
            "destkey",
            "sourcekey",
            "src",
            "dst",
        ],
    ),
    ("pattern", &["pattern"]),
    ("unix-time", &["unix-time-seconds", "unix-time-milliseconds"]),
    ("double", &["score", "longitude", "latitude", "radius", "width", "height"]),
    (
        "integer",
        &[
            "count",
            "cursor",
            "index",
            "milliseconds",
            "numfields",
            "numkeys",
            "offset",
            "seconds",
            "client-id",
        ],
    ),
];

/// Writes a map from the names of commands to their documentation.
pub fn describe_all(reply: &mut Reply, table: &CommandTable, ids: &[CommandId]) {
    reply.map(ids.len());
    for &id in ids {
        let command = &table[id];
        let subcommands = table.subcommands(id);
        let arguments = syntax::parse(command.syntax);
        let is_deprecated = command.has(Flag::Deprecated);
        let extras = [is_deprecated, !arguments.is_empty(), !subcommands.is_empty()];
        reply.field(command.name).map(3 + extras.iter().filter(|&&present| present).count());
        reply.field("summary").bulk(command.summary);
        reply.field("since").bulk(command.since);
        reply.field("group").bulk(command.group.name());
        if is_deprecated {
            status_set(reply.field("doc_flags"), ["deprecated"].iter());
        }
        if !arguments.is_empty() {
            let mut specs = (0..command.key_specs.len())
                .chain(command.key_specs.len().checked_sub(1).into_iter().cycle());
            describe_arguments(reply.field("arguments"), &arguments, &mut specs);
        }
        if !subcommands.is_empty() {
            describe_all(reply.field("subcommands"), table, subcommands);
        }
    }
}

/// `specs` gives the key specification for each key in turn.
fn describe_arguments(
    reply: &mut Reply,
    arguments: &[Argument],
    specs: &mut dyn Iterator<Item = usize>,
) {
    reply.array(arguments.len());
    for argument in arguments {
        let name = name(argument);
        let header = reply.defer();
        let mut kind = match &argument.shape {
            Shape::Bare => "pure-token",
            Shape::Value(name) => {
                TYPES.iter().find(|(_, names)| names.contains(name)).map_or("string", |it| it.0)
            }
            Shape::Block(_) => "block",
            Shape::OneOf(_) => "oneof",
        };
        let spec = (kind == "key").then(|| specs.next()).flatten();
        if kind == "key" && spec.is_none() {
            kind = "string";
        }
        let flags = [
            ("optional", argument.optional),
            ("multiple", argument.multiple),
            ("multiple_token", argument.multiple_token),
        ];
        let has_flags = flags.iter().any(|(_, set)| *set);

        reply.field("name").bulk(&name);
        reply.field("type").bulk(kind);
        spec.inspect(|&spec| reply.field("key_spec_index").integer(spec));
        argument.token.inspect(|token| reply.field("token").bulk(token));
        if has_flags {
            status_set(
                reply.field("flags"),
                flags.iter().filter(|(_, set)| *set).map(|(name, _)| name),
            );
        }
        match &argument.shape {
            Shape::Block(parts) | Shape::OneOf(parts) => {
                describe_arguments(reply.field("arguments"), parts, specs)
            }
            Shape::Bare | Shape::Value(_) => reply.field("display_text").bulk(&name),
        }
        let extras = [spec.is_some(), argument.token.is_some(), has_flags];
        reply.finish(header, Aggregate::Map, 3 + extras.iter().filter(|&&present| present).count());
    }
}

fn name(argument: &Argument) -> String {
    match (&argument.shape, argument.token) {
        (Shape::Value(name), _) => name.to_string(),
        (Shape::Block(parts) | Shape::OneOf(parts), None) => {
            parts.iter().map(name).collect::<Vec<_>>().join("-")
        }
        (_, token) => token.unwrap_or_default().to_lowercase(),
    }
}
