//! Reading the settings at startup: the defaults, then a file, then the flags.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use resp::quoting;

use super::setting::{Effect, Words};
use super::{Config, Setting, modules};
use crate::support::text_file;

/// Includes that go deeper than this are taken for a loop.
const MAX_DEPTH: usize = 16;
/// The directives that are not settings.
const DIRECTIVES: [&str; 4] = ["include", "user", "rename-command", "loadmodule"];
/// Lines that come before the file's, with which an image changes a default.
const DEFAULTS: &str = "REDIS_SERVER_RS_DEFAULTS";
const WRONG_NUMBER: &str = "wrong number of arguments";

/// Why the server cannot start with these settings.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("Fatal error, can't open config file '{path}': {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("\n*** FATAL CONFIG FILE ERROR ***\nReading {place}\n>>> '{line}'\n{cause}")]
    Invalid { place: String, line: String, cause: String },
}

/// Where the settings came from.
#[derive(Clone, Default)]
pub struct Origin {
    pub file: Option<PathBuf>,
    /// The working directory at startup, against which the file's paths were read.
    directory: PathBuf,
    /// The lines of [`DEFAULTS`].
    defaults: Vec<Vec<u8>>,
}

/// Reads `[FILE] [-] [--name value...]... [-]`. A dash stands for standard input, which is read
/// between the file and the flags.
pub fn load(arguments: &[OsString]) -> Result<Config, LoadError> {
    let mut loader = Loader::new();
    loader.config.origin.directory = loader.config.general.dir.clone();
    let defaults = std::env::var_os(DEFAULTS).unwrap_or_default();
    let defaults = text_file::lines(defaults.as_bytes()).map_err(unreadable(DEFAULTS.as_ref()))?;
    loader.read_lines(&defaults, DEFAULTS.as_ref())?;
    loader.config.origin.defaults = defaults;
    let mut arguments: Vec<&[u8]> = arguments.iter().map(|argument| argument.as_bytes()).collect();
    if let Some(&path) =
        arguments.first().filter(|&&first| !first.starts_with(b"--") && first != b"-")
    {
        let path = Path::new(OsStr::from_bytes(path));
        loader.config.origin.file = Some(std::path::absolute(path).map_err(unreadable(path))?);
        loader.read_file(path)?;
        arguments.remove(0);
    }
    let dash = match arguments[..] {
        [b"-", ..] => Some(0),
        // Right after a name it is a value.
        [ref earlier @ .., b"-"] if !flags(earlier).last().is_some_and(|it| needs_value(it)) => {
            Some(earlier.len())
        }
        _ => None,
    };
    if let Some(dash) = dash {
        let (mut text, path) = (Vec::new(), Path::new("-"));
        let lines = io::stdin().read_to_end(&mut text).and_then(|_| text_file::lines(&text));
        loader.read_lines(&lines.map_err(unreadable(path))?, path)?;
        arguments.remove(dash);
    }
    for words in flags(&arguments) {
        let values = words[1..].iter().map(|word| format!(" {}", quoting::quote(word)));
        let line = words[0].escape_ascii().to_string() + &values.collect::<String>();
        loader.directive(&words, &|cause| invalid("the command line".into(), &line, cause))?;
    }
    Ok(loader.config)
}

/// What the next start would make of `lines` as the file at `path`.
pub(super) fn preview(
    origin: &Origin,
    path: &Path,
    lines: &[Vec<u8>],
) -> Result<Config, LoadError> {
    let mut loader = Loader::new();
    loader.config.general.dir = origin.directory.clone();
    loader.read_lines(&origin.defaults, DEFAULTS.as_ref())?;
    loader.read_lines(lines, path)?;
    Ok(loader.config)
}

/// The word after a name is its value even if it starts with dashes; only `save` may lack one.
fn needs_value(directive: &[Vec<u8>]) -> bool {
    matches!(directive, [name] if name != b"save")
}

/// Groups the arguments into directives, each starting at a `--name`.
fn flags(arguments: &[&[u8]]) -> Vec<Vec<Vec<u8>>> {
    let mut directives: Vec<Vec<Vec<u8>>> = Vec::new();
    for argument in arguments {
        match (argument.strip_prefix(b"--"), directives.last_mut()) {
            (Some(_), Some(words)) if needs_value(words) => words.push(argument.to_vec()),
            (None, Some(words)) => words.push(argument.to_vec()),
            (flag, _) => {
                let flag = flag.unwrap_or(argument);
                let words = quoting::split(flag).ok().filter(|words| !words.is_empty());
                directives.push(words.unwrap_or_else(|| vec![flag.to_vec()]));
            }
        }
    }
    directives
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> LoadError {
    move |cause| LoadError::Unreadable { path: path.into(), cause }
}

/// The error is logged, so a line that may hold a password is shown by its name alone.
fn invalid(place: String, line: &str, cause: String) -> LoadError {
    let name = line.split_whitespace().next().unwrap_or_default();
    let is_secret =
        |known: &str| known == "user" || known.ends_with("pass") || known.ends_with("auth");
    let hide = nearest_name(name.as_bytes()).is_some_and(is_secret);
    LoadError::Invalid {
        place,
        line: if hide { format!("{name} ...") } else { line.into() },
        cause,
    }
}

/// The closest known name, if this one looks like a typo of it.
fn nearest_name(name: &[u8]) -> Option<&'static str> {
    let name = String::from_utf8_lossy(name).to_lowercase();
    let known = super::settings().flat_map(|setting| setting.names).copied().chain(DIRECTIVES);
    let distance_to = |known: &str| {
        let slips = 1 + known.len() / 4;
        // The edit distance takes quadratic time, and the name may be of any length.
        let may_be_near = name.len() <= 2 * known.len();
        may_be_near.then(|| strsim::osa_distance(&name, known)).filter(|&it| it <= slips)
    };
    known.filter_map(|known| Some((distance_to(known)?, known))).min().map(|(_, nearest)| nearest)
}

fn unknown(name: &[u8]) -> String {
    let advice = nearest_name(name).map(|nearest| format!(". Did you mean '{nearest}'?"));
    format!("Bad directive or wrong number of arguments{}", advice.unwrap_or_default())
}

struct Loader {
    config: Config,
    /// The text so far of each [`Words::Cumulative`] setting.
    cumulative: HashMap<&'static str, Vec<u8>>,
    depth: usize,
}

impl Loader {
    fn new() -> Self {
        Self { config: Config::new(), cumulative: HashMap::new(), depth: 0 }
    }

    fn read_file(&mut self, path: &Path) -> Result<(), LoadError> {
        self.read_lines(&text_file::read_lines(path).map_err(unreadable(path))?, path)
    }

    fn read_lines(&mut self, lines: &[Vec<u8>], path: &Path) -> Result<(), LoadError> {
        for (line, number) in text_file::statements(lines, path) {
            let complain = |cause| {
                let place = format!("the configuration file {}, at line {number}", path.display());
                invalid(place, &String::from_utf8_lossy(line), cause)
            };
            let words = quoting::split(line)
                .map_err(|_| complain("Unbalanced quotes in configuration line".into()))?;
            self.directive(&words, &complain)?;
        }
        Ok(())
    }

    fn directive(
        &mut self,
        words: &[Vec<u8>],
        complain: &dyn Fn(String) -> LoadError,
    ) -> Result<(), LoadError> {
        let Some((name, values)) = words.split_first() else { return Ok(()) };
        match (&name.to_ascii_lowercase()[..], values) {
            (b"include", [pattern]) => {
                let paths = self.included_by(pattern).map_err(complain)?;
                self.depth += 1;
                paths.iter().try_for_each(|path| self.read_file(path))?;
                self.depth -= 1;
            }
            (b"user", [_, ..]) => self.config.users.push(values.to_vec()),
            (b"rename-command", [old, new]) => {
                // `CONFIG REWRITE` copies a flag into the file, and the next start may have both.
                let rename = [old.clone(), new.clone()];
                if !self.config.renames.contains(&rename) {
                    self.config.renames.push(rename);
                }
            }
            (b"loadmodule", [path, arguments @ ..]) => {
                modules::load(&mut self.config, path, arguments).map_err(complain)?;
            }
            (b"include" | b"user" | b"rename-command" | b"loadmodule", _) => {
                return Err(complain(WRONG_NUMBER.into()));
            }
            (name, _) if modules::is_setting_of_absent(name) => {}
            (b"sentinel", _) => return Err(complain("this server has no Sentinel mode".into())),
            _ => {
                let setting = super::find(name).ok_or_else(|| complain(unknown(name)))?;
                self.set(setting, values).map_err(complain)?;
            }
        }
        Ok(())
    }

    /// A pattern may match nothing, but a plain name must exist. Both start from `dir`.
    fn included_by(&self, pattern: &[u8]) -> Result<Vec<PathBuf>, String> {
        if self.depth == MAX_DEPTH {
            return Err("the files include each other in a loop".into());
        }
        let dir = &self.config.general.dir;
        let path = Path::new(OsStr::from_bytes(pattern));
        if !pattern.iter().any(|byte| b"*?[".contains(byte)) {
            return Ok(vec![dir.join(path)]);
        }
        let pattern = Path::new(&::glob::Pattern::escape(&dir.to_string_lossy())).join(path);
        // As in a shell, a star does not find the hidden files that editors leave.
        let options = ::glob::MatchOptions {
            require_literal_leading_dot: true,
            ..::glob::MatchOptions::new()
        };
        let paths = ::glob::glob_with(&pattern.to_string_lossy(), options)
            .map_err(|error| error.to_string())?;
        paths.collect::<Result<_, _>>().map_err(|error| error.to_string())
    }

    fn set(&mut self, setting: &Setting, values: &[Vec<u8>]) -> Result<(), String> {
        // One word may hold all the values, with their own quotes, as in `--save '""'`.
        let is_list = matches!(setting.words, Words::Several | Words::Cumulative);
        let split = match values {
            [all] if is_list && setting.effect == Effect::Real => quoting::split(all).ok(),
            _ => None,
        };
        let mut text = split.as_deref().unwrap_or(values).join(&b' ');
        match setting.words {
            Words::One if values.len() != 1 => return Err(WRONG_NUMBER.into()),
            Words::Cumulative => {
                let so_far = self.cumulative.entry(setting.names[0]).or_default();
                if !text.is_empty() && !so_far.is_empty() {
                    text = [&so_far[..], &text].join(&b' ');
                }
                so_far.clone_from(&text);
            }
            Words::One | Words::Several | Words::Phrase => {}
        }
        (setting.read)(&mut self.config, &text)
    }
}
