//! The server's top-level modules are layers: each names only those before it.
//!
//! Paths are all that this can see, so a type's own methods must stand in the layer of the type.
//! Otherwise a method call could lead upwards unseen.

use std::collections::BTreeMap;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::UseTree;
use syn::visit::{self, Visit};

const ORDER: &[&str] = &[
    "support",
    "config",
    "spec",
    "acl",
    "effects",
    "data",
    "modules",
    "net",
    "lua",
    "client",
    "machine",
    "state",
    "server",
    "bus",
    "dispatch",
    "scripting",
    "persistence",
    "replication",
    "cluster",
    "admin",
    "commands",
    "runtime",
];

/// What `lib.rs` declares itself, for every layer.
const CONSTANTS: &[&str] = &["NAME", "VERSION", "REDIS_VERSION"];

/// These layers do no I/O and read no clock, so they may not name what does.
const PURE: &[&str] = &["data", "modules", "machine"];
const IMPURE: &[&str] = &[
    "ae",
    "getrandom",
    "jiff",
    "libc",
    "mio",
    "nix",
    "quanta",
    "rustix",
    "rustls",
    "signal_hook",
    "socket2",
    "tempfile",
    "tls",
    "persistence::Directory",
    "persistence::Disk",
    "std::env",
    "std::fs",
    "std::io::stderr",
    "std::io::stdin",
    "std::io::stdout",
    "std::net",
    "std::os",
    "std::process",
    "std::thread",
    "std::time::Instant",
    "std::time::SystemTime",
    "std::time::UNIX_EPOCH",
    "crate::client::Client",
    "crate::client::Clients",
    "crate::net",
    "crate::support::affinity",
    "crate::support::clock",
    "crate::support::fork",
    "crate::support::memory",
    "crate::support::oom",
    "crate::support::process_title",
    "crate::support::signals",
    "crate::support::supervisor",
    "crate::support::text_file",
];

type Segments = Vec<String>;

/// What one file names.
#[derive(Default)]
struct Names {
    /// The module that is being read, from `crate` on.
    module: Segments,
    paths: Vec<Segments>,
    /// What each imported name stands for.
    imports: BTreeMap<String, Segments>,
    /// The types that get methods of their own here.
    extended: Vec<Segments>,
    /// The structs and enums that are declared here.
    declared: Vec<String>,
}

impl Names {
    /// Puts the module's own path in place of `self` and `super`.
    fn resolve(&self, path: Segments) -> Segments {
        let relative =
            path.iter().take_while(|it| ["self", "super"].contains(&it.as_str())).count();
        if relative == 0 {
            return path;
        }
        let ups = path[..relative].iter().filter(|it| *it == "super").count();
        [&self.module[..self.module.len().saturating_sub(ups).max(1)], &path[relative..]].concat()
    }

    /// Puts what an imported name stands for in its place.
    fn expand(&self, path: &[String]) -> Segments {
        match self.imports.get(&path[0]) {
            Some(import) => [import, &path[1..]].concat(),
            None => path.to_vec(),
        }
    }

    fn import(&mut self, mut path: Segments, tree: &UseTree) {
        let (name, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.import(path, &step.tree);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.import(path.clone(), tree));
            }
            UseTree::Name(it) => (it.ident.to_string(), None),
            UseTree::Rename(it) => (it.ident.to_string(), Some(it.rename.to_string())),
            UseTree::Glob(_) => ("*".into(), None),
        };
        path.extend((name != "self").then_some(name));
        let path = self.resolve(path);
        self.imports.insert(alias.unwrap_or(path[path.len() - 1].clone()), path.clone());
        self.paths.push(path);
    }

    /// A macro's arguments are not parsed, so any names that `::` joins count as a path.
    fn scan(&mut self, tokens: TokenStream) {
        let mut path = Segments::new();
        let mut colons = 0;
        for token in tokens {
            match token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => colons += 1,
                token => {
                    if std::mem::take(&mut colons) != 2 {
                        self.note(std::mem::take(&mut path));
                    }
                    match token {
                        TokenTree::Ident(name) => path.push(name.to_string()),
                        TokenTree::Group(group) => self.scan(group.stream()),
                        _ => {}
                    }
                }
            }
        }
        self.note(path);
    }

    fn note(&mut self, path: Segments) {
        if path.len() > 1 {
            self.paths.push(self.resolve(path));
        }
    }
}

fn segments(path: &syn::Path) -> Segments {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

impl Visit<'_> for Names {
    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        self.module.push(item.ident.to_string());
        visit::visit_item_mod(self, item);
        self.module.pop();
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(Segments::new(), &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.note(segments(path));
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.scan(call.tokens.clone());
        visit::visit_macro(self, call);
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        if let (None, syn::Type::Path(own)) = (&item.trait_, &*item.self_ty) {
            self.extended.push(self.resolve(segments(&own.path)));
        }
        visit::visit_item_impl(self, item);
    }

    fn visit_item_struct(&mut self, item: &syn::ItemStruct) {
        self.declared.push(item.ident.to_string());
        visit::visit_item_struct(self, item);
    }

    fn visit_item_enum(&mut self, item: &syn::ItemEnum) {
        self.declared.push(item.ident.to_string());
        visit::visit_item_enum(self, item);
    }

    // `pub(in path)` only says who may see an item.
    fn visit_vis_restricted(&mut self, _: &syn::VisRestricted) {}
}

/// The breaches in a file of `server/src`.
fn breaches(file: &str, source: &str) -> Vec<String> {
    let module = file.trim_end_matches(".rs").trim_end_matches("/mod").split('/');
    let module: Segments = ["crate"].into_iter().chain(module).map(String::from).collect();
    let layer = module[1].clone();
    let rank = |layer: &str| ORDER.iter().position(|known| *known == layer);
    let Some(own_rank) = rank(&layer) else { return vec![format!("{file} is in no layer")] };

    let mut names = Names { module, ..Names::default() };
    names.visit_file(&syn::parse_file(source).unwrap_or_else(|error| panic!("{file}: {error}")));
    let mut found = Vec::new();
    for path in &names.paths {
        let is_allowed = |first: &String| {
            CONSTANTS.contains(&first.as_str()) || rank(first).is_some_and(|it| it <= own_rank)
        };
        if path[0] == "crate" && !path.get(1).is_some_and(is_allowed) {
            found.push(format!("{file} names {}, which is not below it", path.join("::")));
        }
        let whole = names.expand(path).join("::") + "::";
        // A glob names all that lies under it.
        let globbed = whole.strip_suffix("*::");
        let is_impure = |start: &&str| {
            whole.starts_with(&format!("{start}::"))
                || globbed.is_some_and(|it| start.starts_with(it))
        };
        if let Some(start) =
            IMPURE.iter().copied().find(is_impure).filter(|_| PURE.contains(&&*layer))
        {
            found.push(format!("{file} names {start}, but must stay pure"));
        }
    }
    for path in names.extended.iter().map(|path| names.expand(path)) {
        // What a glob has brought may be of any layer.
        let is_globbed = path.len() == 1
            && names.imports.contains_key("*")
            && !names.declared.contains(&path[0]);
        if is_globbed || (path[0] == "crate" && path[1] != layer) {
            found.push(format!("{file} adds methods to {}", path.join("::")));
        }
    }
    found.sort();
    found.dedup();
    found
}

/// Each file under `directory`, by its path from `root`.
fn sources(root: &Path, directory: &Path) -> Vec<(String, String)> {
    let entries = std::fs::read_dir(directory).expect("the directory is there");
    let paths = entries.map(|entry| entry.expect("it can be listed").path());
    let read = |path: std::path::PathBuf| {
        if path.is_dir() {
            return sources(root, &path);
        }
        let name = path.strip_prefix(root).expect("it is under the root").display().to_string();
        vec![(name, std::fs::read_to_string(&path).expect("it is text"))]
    };
    paths.flat_map(read).collect()
}

#[test]
fn each_layer_names_only_those_before_it() {
    let root = Path::new("../server/src");
    let mut files = sources(root, root);
    files.retain(|(file, _)| {
        file.ends_with(".rs") && !["lib.rs", "main.rs"].contains(&file.as_str())
    });
    for layer in ORDER {
        let is_there = |(file, _): &(String, String)| file.split(['/', '.']).next() == Some(layer);
        assert!(files.iter().any(is_there), "there is no layer {layer}");
    }
    let found: Vec<_> = files.iter().flat_map(|(file, source)| breaches(file, source)).collect();
    assert_eq!(found, [""; 0]);
}

#[test]
fn a_planted_breach_is_found() {
    for (file, source, complaint) in [
        ("state/pause.rs", "use crate::server::Server;", "names crate::server::Server"),
        ("config/mod.rs", "use crate::{support::log, acl::{self, User}};", "names crate::acl"),
        ("config/mod.rs", "use super::client as peers;", "names crate::client"),
        ("net/tls/stream.rs", "fn f() { super::super::super::lua::g() }", "names crate::lua::g"),
        ("effects.rs", "mod tests { use super::super::runtime::*; }", "names crate::runtime::*"),
        ("spec/args.rs", "struct S(Vec<crate::data::Wait>);", "names crate::data::Wait"),
        ("acl/mod.rs", "fn f() { log!(Notice, \"{}\", [crate::net::X]) }", "names crate::net::X"),
        ("support/log.rs", "macro_rules! m { () => { $crate::config::X } }", "names crate::config"),
        ("client/mod.rs", "use crate::*;", "names crate::*"),
        ("client/mod.rs", "use crate as root;", "names crate,"),
        ("client/mod.rs", "use crate::simulation::Simulation;", "names crate::simulation"),
        ("search/mod.rs", "", "is in no layer"),
        ("admin/mod.rs", "use crate::server::Server; impl Server {}", "adds methods"),
        ("admin/mod.rs", "use crate::state::pause; impl pause::Pause {}", "adds methods"),
        ("commands/pubsub.rs", "use super::prelude::*; impl Session {}", "adds methods"),
        ("machine/aof.rs", "use std::time::*;", "names std::time::Instant"),
        ("machine/aof.rs", "use std::time::{Duration, Instant};", "names std::time::Instant"),
        ("machine/aof.rs", "use std::time; fn f() { time::SystemTime::now(); }", "SystemTime"),
        ("machine/aof.rs", "use crate::client::Clients;", "must stay pure"),
        ("data/scan.rs", "fn f() { std::fs::read(\"x\"); }", "names std::fs"),
    ] {
        let found = breaches(file, source);
        assert!(found.iter().any(|it| it.contains(complaint)), "{file}: {source}: {found:?}");
    }
}

#[test]
fn what_the_order_allows_is_no_breach() {
    let source = "use super::{history::Id, super::config};
        use crate::{NAME, client::ClientKey};
        use std::time::Duration;
        pub(in crate::machine) struct Own;
        impl Id {}
        impl Default for ClientKey {}
        mod tests { use super::*; }";
    assert_eq!(breaches("machine/aof.rs", source), [""; 0]);
}
