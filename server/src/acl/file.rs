//! Users in files: the ACL file, or the `user` lines of the configuration.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::{Acl, Affected, BadRule, DEFAULT_USER, User, Users, Vocabulary, rule};
use crate::config::{Config, Draft};
use crate::spec::CommandTable;
use crate::support::text_file;

/// Where the ACL file is, if one is configured.
pub fn path(config: &Config) -> Option<PathBuf> {
    config.security.aclfile.as_ref().map(|path| config.general.dir.join(path))
}

pub(super) fn users_at_start(config: &Config, commands: &CommandTable) -> Result<Users, String> {
    if let Some(path) = path(config) {
        if !config.users.is_empty() {
            return Err("Users are declared by 'user' lines and by 'aclfile': choose one".into());
        }
        return read(&path, config, commands);
    }
    let mut users = Users::new();
    for words in &config.users {
        declare(&mut users, words.iter().map(Vec::as_slice), Vocabulary::new(config, commands))
            .map_err(|cause| format!("Error in a 'user' line of the configuration: {cause}"))?;
    }
    Ok(with_default(users, config))
}

impl Acl {
    /// Replaces all users with those in the file. On any error, nothing changes.
    pub fn load(
        &mut self,
        path: &Path,
        config: &Config,
        commands: &CommandTable,
    ) -> Result<Affected, String> {
        Ok(self.replace_users(read(path, config, commands)?))
    }

    pub fn save(
        &self,
        path: &Path,
        config: &Config,
        commands: &CommandTable,
    ) -> Result<(), String> {
        let declarations = self.users().map(|user| user.declaration(commands));
        let lines: Vec<_> = declarations.map(|words| words.join(&b' ')).collect();
        // The file has no quoting, so an empty name or a `)` inside a selector would change
        // meaning.
        let users = parse(&lines, path, Vocabulary::new(config, commands))?;
        if !users.keys().eq(self.accounts.keys()) {
            return Err("a user without a name cannot be saved".into());
        }
        text_file::replace(path, &lines).map_err(|error| format!("{}: {error}", path.display()))
    }

    /// Makes the `user` lines of a configuration file declare these users.
    pub fn declare_in(&self, draft: &mut Draft<'_>, commands: &CommandTable) -> Result<(), String> {
        let declared = |draft: &Draft<'_>| users_at_start(&draft.preview()?, commands);
        if declared(draft).is_ok_and(|users| users.into_values().eq(self.users())) {
            return Ok(());
        }
        draft.remove("user");
        let implied = declared(draft)?;
        for user in self.users().filter(|user| implied.get(&user.name) != Some(user)) {
            draft.add(user.declaration(commands).iter().map(Vec::as_slice));
        }
        let is_faithful = declared(draft).is_ok_and(|users| users.keys().eq(self.accounts.keys()));
        is_faithful.then_some(()).ok_or("a user that an included file declares has changed".into())
    }
}

fn read(path: &Path, config: &Config, commands: &CommandTable) -> Result<Users, String> {
    let lines = text_file::read_lines(path).map_err(|error| {
        format!("Error loading ACLs, opening file '{}': {error}", path.display())
    })?;
    Ok(with_default(parse(&lines, path, Vocabulary::new(config, commands))?, config))
}

fn parse(lines: &[Vec<u8>], path: &Path, vocabulary: Vocabulary<'_>) -> Result<Users, String> {
    let mut users = Users::new();
    for (line, number) in text_file::statements(lines, path) {
        let mut words = rule::words(line);
        let declared = match words.next() {
            Some(word) if word.eq_ignore_ascii_case(b"user") => {
                declare(&mut users, words, vocabulary)
            }
            _ => Err("should start with user keyword followed by the username".into()),
        };
        declared.map_err(|cause| format!("{}:{number}: {cause}", path.display()))?;
    }
    Ok(users)
}

/// Adds a user from a name and rules. The error quotes no word that might be a password.
fn declare<'a>(
    users: &mut Users,
    mut words: impl Iterator<Item = &'a [u8]>,
    vocabulary: Vocabulary<'_>,
) -> Result<(), String> {
    let name = words.next().ok_or("the user has no name")?;
    let shown = name.escape_ascii();
    let user = User::new(name, vocabulary).and_then(|user| user.with(words, vocabulary));
    let user = user.map_err(|bad| match bad {
        BadRule::Name => format!("username '{shown}' contains invalid characters"),
        BadRule::Unclosed(_) => format!("Unmatched parenthesis in a selector of user '{shown}'"),
        BadRule::Faulty(rule, fault) => match rule.first() {
            Some(b'+' | b'-' | b'~' | b'%' | b'&') => {
                format!("Error in the rule '{}' of user '{shown}': {fault}", rule.escape_ascii())
            }
            _ => format!("Error in a rule of user '{shown}': {fault}"),
        },
    })?;
    let earlier = users.insert(name.to_vec(), Rc::new(user));
    earlier.map_or(Ok(()), |_| Err(format!("Duplicate user '{shown}' found")))
}

fn with_default(mut users: Users, config: &Config) -> Users {
    let implied = || Rc::new(User::implied_by(&config.security.requirepass));
    users.entry(DEFAULT_USER.into()).or_insert_with(implied);
    users
}
