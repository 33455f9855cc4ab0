//! `proc-title-template`: from the settings to the title of the process.

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::Config;
use super::setting::Words;
use super::syntax::Syntax;
use crate::support::process_title;

/// Text with `{variables}`, in which `{{` stands for a brace.
pub struct Template;

impl Syntax<Vec<u8>> for Template {
    const WORDS: Words = Words::Phrase;

    fn read(&self, text: &[u8], value: &mut Vec<u8>) -> Result<(), String> {
        expand(text, &Config::default(), b"title")
            .filter(|title| !title.is_empty())
            .ok_or("template format is invalid or contains unknown variables")?;
        *value = text.to_vec();
        Ok(())
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

/// Gives the process its title. A child passes its own name for `{title}`.
pub fn set_title(config: &Config, name: Option<&str>) {
    if config.general.set_title {
        process_title::set(|program| {
            let name = name.map_or(program, str::as_bytes);
            expand(&config.general.title_template, config, name).unwrap_or_else(|| name.to_vec())
        });
    }
}

fn expand(mut rest: &[u8], config: &Config, name: &[u8]) -> Option<Vec<u8>> {
    let mut title = Vec::new();
    while let Some(brace) = memchr::memchr(b'{', rest) {
        title.extend_from_slice(&rest[..brace]);
        rest = &rest[brace + 1..];
        if let Some(after) = rest.strip_prefix(b"{") {
            title.push(b'{');
            rest = after;
        } else {
            let end = memchr::memchr(b'}', rest)?;
            title.extend(variable(&rest[..end], config, name)?);
            rest = &rest[end + 1..];
        }
    }
    title.extend_from_slice(rest);
    Some(title.trim_ascii().to_vec())
}

fn variable(variable: &[u8], config: &Config, name: &[u8]) -> Option<Vec<u8>> {
    let path = |path: &Option<PathBuf>| path.as_ref().map(|it| it.as_os_str().as_bytes().to_vec());
    let network = &config.network;
    let socket = path(&config.network.unixsocket).unwrap_or_default();
    Some(match variable {
        b"title" => name.to_vec(),
        b"listen-addr" => match [network.port, config.tls.port].into_iter().find(|&it| it != 0) {
            Some(port) => format!("{}:{port}", network.bind.first().map_or("*", |it| it)).into(),
            None => [b"unixsocket:", &socket[..]].concat(),
        },
        b"server-mode" => if config.cluster.is_enabled { "[cluster]" } else { "" }.into(),
        b"config-file" => path(&config.origin.file).unwrap_or("-".into()),
        b"port" => network.port.to_string().into(),
        b"tls-port" => config.tls.port.to_string().into(),
        b"unixsocket" => socket,
        _ => return None,
    })
}
