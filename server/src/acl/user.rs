//! An ACL user: its flags, its passwords and its selectors.

use sha2::{Digest as _, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::rule::{self, BadRule, Fault, Vocabulary};
use super::{DEFAULT_USER, Denial, Request, Selector};
use crate::spec::{ChannelKind, CommandTable};

/// The SHA-256 of a password, in lower-case hex digits.
type Digest = [u8; 64];

pub(super) fn digest(password: &[u8]) -> Digest {
    let hash = Sha256::digest(password);
    std::array::from_fn(|i| b"0123456789abcdef"[usize::from(hash[i / 2] >> (4 - i % 2 * 4) & 15)])
}

fn parse_digest(text: &[u8]) -> Result<Digest, Fault> {
    let is_hex = text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    text.try_into().ok().filter(|_| is_hex).ok_or(Fault::BadHash)
}

#[derive(Clone, PartialEq, Eq)]
pub struct User {
    pub name: Vec<u8>,
    /// Whether it can authenticate. Clients that already have are not affected.
    enabled: bool,
    /// Absent under `nopass`, when any password is right.
    passwords: Option<Vec<Digest>>,
    /// Kept only to be shown: `RESTORE` checks every payload in full.
    skips_sanitizing: bool,
    pub root: Selector,
    /// The selectors in parentheses.
    pub others: Vec<Selector>,
}

/// Building.
impl User {
    /// A user that cannot authenticate and has no permissions.
    pub(super) fn nobody() -> Self {
        Self {
            name: Vec::new(),
            enabled: false,
            passwords: Some(Vec::new()),
            skips_sanitizing: false,
            root: Selector::nothing(),
            others: Vec::new(),
        }
    }

    pub fn new(name: &[u8], vocabulary: Vocabulary<'_>) -> Result<Self, BadRule> {
        let name = rule::one_word(name).or(Err(BadRule::Name))?.to_vec();
        Ok(Self { name, root: Selector::new(vocabulary), ..Self::nobody() })
    }

    /// The default user, when no rule declares it.
    pub(super) fn implied_by(requirepass: &[u8]) -> Self {
        let name = DEFAULT_USER.into();
        let root = Selector::everything();
        let mut user = Self { name, enabled: true, root, ..Self::nobody() };
        user.require(requirepass);
        user
    }

    /// Makes this the only password. An empty one means `nopass`.
    pub(super) fn require(&mut self, password: &[u8]) {
        self.passwords = (!password.is_empty()).then(|| vec![digest(password)]);
    }

    /// A copy of this user with `rules` applied.
    pub fn with<'a>(
        mut self,
        words: impl Iterator<Item = &'a [u8]>,
        vocabulary: Vocabulary<'_>,
    ) -> Result<Self, BadRule> {
        for rule in rule::group(words)? {
            self.apply(&rule, vocabulary).map_err(|fault| BadRule::Faulty(rule, fault))?;
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], vocabulary: Vocabulary<'_>) -> Result<(), Fault> {
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.enabled = true,
            b"off" => self.enabled = false,
            b"nopass" => self.passwords = None,
            b"resetpass" => self.passwords = Some(Vec::new()),
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"clearselectors" => self.others.clear(),
            b"reset" => {
                let name = std::mem::take(&mut self.name);
                *self = Self { name, root: Selector::new(vocabulary), ..Self::nobody() };
            }
            [b'>', ..] => self.add_password(digest(&rule[1..])),
            [b'#', ..] => self.add_password(parse_digest(&rule[1..])?),
            [b'<', ..] => self.remove_password(digest(&rule[1..]))?,
            [b'!', ..] => self.remove_password(parse_digest(&rule[1..])?)?,
            [b'(', .., b')'] => {
                let mut selector = Selector::new(vocabulary);
                rule::words(&rule[1..rule.len() - 1])
                    .try_for_each(|rule| selector.apply(rule, vocabulary.commands))?;
                self.others.push(selector);
            }
            _ => self.root.apply(rule, vocabulary.commands)?,
        }
        Ok(())
    }

    fn add_password(&mut self, digest: Digest) {
        let passwords = self.passwords.get_or_insert_default();
        if !passwords.contains(&digest) {
            passwords.push(digest);
        }
    }

    fn remove_password(&mut self, digest: Digest) -> Result<(), Fault> {
        let passwords = self.passwords.as_mut().filter(|passwords| passwords.contains(&digest));
        passwords.ok_or(Fault::NoSuchPassword)?.retain(|known| *known != digest);
        Ok(())
    }
}

/// Checking.
impl User {
    pub fn takes_any_password(&self) -> bool {
        self.passwords.is_none()
    }

    pub(super) fn is_enabled(&self) -> bool {
        self.enabled
    }

    pub(super) fn is_open(&self) -> bool {
        self.enabled && self.takes_any_password()
    }

    /// Compares in constant time: the timing reveals only the number of passwords.
    pub(super) fn accepts(&self, digest: &Digest) -> bool {
        let matches = self.digests().iter().map(|known| known[..].ct_eq(&digest[..]));
        let is_known = bool::from(matches.fold(Choice::from(0), |any, this| any | this));
        self.enabled && (is_known || self.takes_any_password())
    }

    fn selectors(&self) -> impl Iterator<Item = &Selector> {
        [&self.root].into_iter().chain(&self.others)
    }

    pub(super) fn may_do_everything(&self) -> bool {
        self.selectors().any(Selector::allows_everything)
    }

    /// Passes if any selector allows the request. Otherwise returns the denial of the selector that
    /// passed the most checks.
    pub fn check(&self, request: Request<'_>) -> Result<(), Denial> {
        let mut furthest = Denial::Database(0);
        for selector in self.selectors() {
            let Err(denial) = selector.check(request) else { return Ok(()) };
            furthest = furthest.max(denial);
        }
        Err(furthest)
    }

    /// Whether the request may go on to read keys that it does not name.
    pub fn may_read_any_key(&self, request: Request<'_>) -> bool {
        self.selectors().any(|selector| selector.reads_any_key() && selector.check(request).is_ok())
    }

    pub fn may_read_key(&self, key: &[u8]) -> bool {
        self.selectors().any(|selector| selector.reads_key(key))
    }

    /// Whether it surely may use every channel that `other` may. Selectors are compared in order.
    pub(super) fn has_channels_of(&self, other: &Self) -> bool {
        let mut own = self.selectors();
        other.selectors().all(|theirs| own.next().is_some_and(|own| own.has_channels_of(theirs)))
    }

    pub(super) fn may_subscribe(&self, kind: ChannelKind, name: &[u8]) -> bool {
        self.selectors().any(|selector| selector.allows_channel(kind, name))
    }
}

/// Describing.
impl User {
    pub fn flags(&self) -> Vec<&'static str> {
        let flags = [
            Some(if self.enabled { "on" } else { "off" }),
            self.takes_any_password().then_some("nopass"),
            Some(if self.skips_sanitizing { "skip-sanitize-payload" } else { "sanitize-payload" }),
        ];
        flags.into_iter().flatten().collect()
    }

    pub fn digests(&self) -> &[Digest] {
        self.passwords.as_deref().unwrap_or_default()
    }

    /// `user`, the name, and rules that make this user. A selector in parentheses is one of them.
    pub fn declaration(&self, table: &CommandTable) -> Vec<Vec<u8>> {
        let mut words = vec![b"user".to_vec(), self.name.clone()];
        words.extend(self.flags().into_iter().map(Vec::from));
        words.extend(self.digests().iter().map(|digest| [b"#", &digest[..]].concat()));
        words.extend(self.root.rules(table));
        let enclose = |other: &Selector| [b"(", &other.rules(table).join(&b' ')[..], b")"].concat();
        words.extend(self.others.iter().map(enclose));
        words
    }
}
