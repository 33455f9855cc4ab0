//! The row that describes a setting, and the macros that write rows and their fields together.

use super::Config;

/// When a setting may be changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// At any time.
    Live,
    /// At run time only if `enable-protected-configs` allows: it decides where files are written.
    Protected,
    /// Only at startup.
    Fixed,
    /// The same, but outside a cluster it may be set as long as that starts none.
    FixedInCluster,
}

/// How many words a setting takes in a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Words {
    One,
    Several,
    /// Several may be given, but they are written back as one.
    Phrase,
    /// Several, and each further line adds to the first.
    Cumulative,
}

/// What the server does about a setting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Real,
    /// Nothing: see [`super::hints`].
    Ignored,
    /// It takes only a harmless value: see [`super::unsupported`].
    Refused,
}

pub struct Setting {
    /// The name, then its aliases.
    pub names: &'static [&'static str],
    pub default: &'static str,
    pub access: Access,
    pub words: Words,
    pub effect: Effect,
    /// Its section of the manual, and its description there.
    #[cfg(test)]
    pub manual: (&'static str, &'static str),
    /// Stores a value given as text, or says what is wrong with it.
    pub read: fn(&mut Config, &[u8]) -> Result<(), String>,
    pub show: fn(&Config) -> Vec<u8>,
}

/// Declares the rows for the fields of `config.$group`. A row is
/// `"name" | "alias" => field: Type = "default", syntax, Access;`.
macro_rules! rows {
    ($rows:ident for $group:ident {
        $($(#[doc = $doc:literal])+ $($name:literal)|+ => $field:ident: $type:ty = $default:literal, $syntax:expr, $access:ident;)*
    }) => {
        pub const $rows: &[$crate::config::setting::Setting] = &[$($crate::config::setting::Setting {
            names: &[$($name),+],
            default: $default,
            access: $crate::config::setting::Access::$access,
            words: $crate::config::syntax::words::<$type, _>(&$syntax),
            effect: $crate::config::setting::Effect::Real,
            #[cfg(test)]
            manual: (stringify!($group), concat!($($doc),+)),
            read: |config, text| $crate::config::syntax::Syntax::<$type>::read(&$syntax, text, &mut config.$group.$field),
            show: |config| $crate::config::syntax::Syntax::<$type>::show(&$syntax, &config.$group.$field),
        }),*];
    };
}

/// Declares a group's struct as well as its [`rows`].
macro_rules! settings {
    ($rows:ident for $group:ident: $struct:ident {
        $($(#[doc = $doc:literal])+ $($name:literal)|+ => $field:ident: $type:ty = $default:literal, $syntax:expr, $access:ident;)*
    }) => {
        #[derive(Clone, Default, PartialEq)]
        pub struct $struct {
            $($(#[doc = $doc])+ pub $field: $type,)*
        }

        rows!($rows for $group { $($(#[doc = $doc])+ $($name)|+ => $field: $type = $default, $syntax, $access;)* });
    };
}
