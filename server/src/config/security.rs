//! The settings of passwords, ACLs, and who may do what is dangerous.

use std::path::PathBuf;

use super::syntax::{Integer, OneOf, Text};

settings!(SECURITY for security: Security {
    /// The password of the default user.
    "requirepass" => requirepass: Vec<u8> = "", Text, Live;
    /// An ACL file, in place of `user` lines.
    "aclfile" => aclfile: Option<PathBuf> = "", Text, Fixed;
    /// Whether a new user starts with every channel (`allchannels`) or with none.
    "acl-pubsub-default" => all_channels: bool = "resetchannels", OneOf(&[("allchannels", true), ("resetchannels", false)]), Live;
    /// The most entries in `ACL LOG`.
    "acllog-max-len" => acllog_max_len: usize = "128", Integer(0, i64::MAX), Live;
    /// Who may change the settings that decide where files are written.
    "enable-protected-configs" => protected_configs: Permission = "no", PERMISSIONS, Fixed;
    /// Who may use `DEBUG`.
    "enable-debug-command" => debug_command: Permission = "no", PERMISSIONS, Fixed;
});

/// Which connections may do something dangerous.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Permission {
    #[default]
    Nobody,
    Local,
    Everybody,
}

impl Permission {
    pub fn covers(self, is_local: impl FnOnce() -> bool) -> bool {
        self == Self::Everybody || (self == Self::Local && is_local())
    }
}

const PERMISSIONS: OneOf<Permission> = OneOf(&[
    ("no", Permission::Nobody),
    ("yes", Permission::Everybody),
    ("local", Permission::Local),
]);
