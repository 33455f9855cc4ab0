//! The settings that bound what the server holds for clients.

use std::time::Duration;

use object::number::parse_integer;

use super::setting::Words;
use super::syntax::{Syntax, parse_memory};

settings!(CLIENT_LIMITS for client_limits: ClientLimits {
    /// For each client class: the hard limit on its output buffer, the soft limit, and the seconds
    /// for which the soft limit may be exceeded. 0 is no limit.
    "client-output-buffer-limit" => output: OutputLimits = "normal 0 0 0 slave 256mb 64mb 60 pubsub 32mb 8mb 60", PerClass, Live;
    /// The memory of all clients together above which the largest are evicted: bytes, or a
    /// percentage of `maxmemory`; 0 for no limit.
    "maxmemory-clients" => memory: Budget = "0", BytesOrPercent, Live;
});

/// The limits on a client's output buffer. 0 is none.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct OutputLimit {
    pub hard: usize,
    pub soft: usize,
    /// How long the soft limit may be exceeded.
    pub grace: Duration,
}

/// Indexed by [`ClientClass`]. That of a primary cannot be set.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct OutputLimits([OutputLimit; 4]);

impl OutputLimits {
    pub fn of(&self, class: ClientClass) -> OutputLimit {
        self.0[class as usize]
    }
}

struct PerClass;

impl Syntax<OutputLimits> for PerClass {
    const WORDS: Words = Words::Several;

    /// The classes that `text` does not name keep their limits.
    fn read(&self, text: &[u8], value: &mut OutputLimits) -> Result<(), String> {
        let words: Vec<_> =
            text.split(u8::is_ascii_whitespace).filter(|it| !it.is_empty()).collect();
        let (groups, []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        for &[class, hard, soft, seconds] in groups {
            let class =
                ClientClass::from_name(class).filter(|&class| class != ClientClass::Primary);
            let class =
                class.ok_or("Invalid client class specified in buffer limit configuration.")?;
            let (Some(hard), Some(soft), Some(seconds @ 0..)) =
                (parse_memory(hard), parse_memory(soft), parse_integer(seconds))
            else {
                return Err(
                    "Error in hard, soft or soft_seconds setting in buffer limit configuration."
                        .into(),
                );
            };
            let grace = Duration::from_secs(seconds as u64);
            value.0[class as usize] =
                OutputLimit { hard: hard as usize, soft: soft as usize, grace };
        }
        Ok(())
    }

    fn show(&self, value: &OutputLimits) -> Vec<u8> {
        let classes = [
            ("normal", ClientClass::Normal),
            ("slave", ClientClass::Replica),
            ("pubsub", ClientClass::PubSub),
        ];
        let show = |(name, class)| {
            let OutputLimit { hard, soft, grace } = value.of(class);
            format!("{name} {hard} {soft} {}", grace.as_secs())
        };
        classes.map(show).join(" ").into()
    }
}

/// An amount of memory.
#[derive(Clone, Copy, PartialEq)]
pub enum Budget {
    Bytes(usize),
    PercentOfMaxmemory(usize),
}

impl Default for Budget {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

impl Budget {
    pub fn bytes(self, maxmemory: usize) -> usize {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::PercentOfMaxmemory(percent) => {
                (maxmemory as u128 * percent as u128 / 100) as usize
            }
        }
    }
}

struct BytesOrPercent;

impl Syntax<Budget> for BytesOrPercent {
    fn read(&self, text: &[u8], value: &mut Budget) -> Result<(), String> {
        *value = match (parse_memory(text), text.strip_suffix(b"%").and_then(parse_integer)) {
            (Some(bytes), _) => Budget::Bytes(bytes as usize),
            (_, Some(percent @ 0..=100)) => Budget::PercentOfMaxmemory(percent as usize),
            (_, Some(101..)) => {
                return Err("percentage argument must be less or equal to 100".into());
            }
            _ => return Err("argument must be a memory or percent value".into()),
        };
        Ok(())
    }

    fn show(&self, value: &Budget) -> Vec<u8> {
        match value {
            Budget::Bytes(bytes) => bytes.to_string().into(),
            Budget::PercentOfMaxmemory(percent) => format!("{percent}%").into(),
        }
    }
}

/// The kinds of client that `CLIENT LIST` and the output limits tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientClass {
    Normal,
    Replica,
    PubSub,
    Primary,
}

impl ClientClass {
    pub fn from_name(name: &[u8]) -> Option<Self> {
        match &name.to_ascii_lowercase()[..] {
            b"normal" => Some(Self::Normal),
            b"replica" | b"slave" => Some(Self::Replica),
            b"pubsub" => Some(Self::PubSub),
            b"master" => Some(Self::Primary),
            _ => None,
        }
    }
}
