//! Writes `docs/configuration.md` from the rows, and checks that they fit together.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::setting::{Access, Effect};
use super::{Config, Setting, settings};

const INTRODUCTION: &str = include_str!("reference.md");

fn with_effect(effect: Effect) -> impl Iterator<Item = &'static Setting> {
    settings().filter(move |setting| setting.effect == effect)
}

fn names(setting: &Setting) -> String {
    format!("`{}`", setting.names.join("`, `"))
}

fn default(setting: &Setting) -> String {
    format!("`{}`", if setting.default.is_empty() { "\"\"" } else { setting.default })
}

#[test]
fn the_reference_page_is_current() {
    let mut page = INTRODUCTION.to_string();
    let mut chapter = "";
    for setting in with_effect(Effect::Real) {
        let (group, about) = setting.manual;
        if std::mem::replace(&mut chapter, group) != group {
            let title = match group {
                "tls" => group.to_uppercase(),
                _ => group[..1].to_uppercase() + &group[1..].replace('_', " "),
            };
            write!(page, "\n## {title}\n\n| setting | default | changes | meaning |\n| --- | --- | --- | --- |\n").unwrap();
        }
        let changes = match setting.access {
            Access::Live => "live",
            Access::Protected => "protected",
            Access::Fixed | Access::FixedInCluster => "at start",
        };
        writeln!(page, "| {} | {} | {changes} |{about} |", names(setting), default(setting))
            .unwrap();
    }
    page += "\n## Settings that stop the start\n\n`sentinel` always does, and so does `loadmodule` for \
             [most modules](modules.md#loadmodule). These do if \
             they ask for anything but the default.\n\n| setting | default | why |\n| --- | --- | --- |\n";
    for setting in with_effect(Effect::Refused) {
        writeln!(page, "| {} | {} | {} |", names(setting), default(setting), setting.manual.1)
            .unwrap();
    }
    page += "\n## Settings with no effect\n\nThese tune something that this server does not have. Any \
             value is accepted, and the log says once that it has no effect, unless it is the default.\n\n";
    let hints: BTreeSet<_> = with_effect(Effect::Ignored).map(names).collect();
    page += &(Vec::from_iter(hints).join(",\n") + ".\n");
    crate::support::generated::check_page("configuration.md", &page);
}

#[test]
fn no_name_has_two_rows() {
    let mut seen = BTreeSet::new();
    let names = settings().flat_map(|setting| setting.names);
    assert_eq!(Vec::from_iter(names.filter(|name| !seen.insert(**name))), [] as [&&str; 0]);
}

#[test]
fn each_default_reads_back_as_it_is_shown() {
    let mut config = Config::new();
    for setting in settings() {
        let shown = (setting.show)(&config);
        assert_eq!((setting.read)(&mut config, &shown), Ok(()), "{}", setting.names[0]);
        assert_eq!((setting.show)(&config), shown, "{}", setting.names[0]);
    }
}
