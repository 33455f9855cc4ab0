//! Writes `docs/commands.md` from the command table, and fails while the page is stale.

use std::fmt::Write;

use crate::spec::{Flag, Group, Listed};

const INTRODUCTION: &str = "# Commands

Every command behaves as in Redis 8.6, apart from what [compatibility.md](compatibility.md) lists.
\"Since\" is the Redis version that introduced it. This page is generated from the command table:
`UPDATE_DOCS=1 cargo test` rewrites it.
";

#[test]
fn the_reference_page_is_current() {
    let table = crate::commands::table().0;
    let mut page = INTRODUCTION.to_string();
    for &group in Group::ALL {
        let mut rows = String::new();
        for command in table.ids().map(|id| &table[id]).filter(|command| command.group == group) {
            assert!(!command.summary.is_empty() && !command.since.is_empty(), "{}", command.name);
            let usage =
                format!("{} {}", command.name.replace('|', " ").to_uppercase(), command.syntax);
            let note = if command.has(Flag::Deprecated) { " Deprecated." } else { "" };
            let usage = usage.trim_end().replace('|', "\\|");
            writeln!(rows, "| `{usage}` | {}{note} | {} |", command.summary, command.since)
                .unwrap();
        }
        if !rows.is_empty() {
            write!(
                page,
                "\n## {}\n\n| command | what it does | since |\n| --- | --- | --- |\n{rows}",
                group.name()
            )
            .unwrap();
        }
    }
    crate::support::generated::check_page("commands.md", &page);
}
