//! Settings for features that this server lacks, and whose absence would change safety or
//! behaviour. Each accepts only the values that turn the feature off.

use super::setting::{Access, Effect, Setting, Words};

/// A row is `"name" = "default" | "other harmless value", "why no other will do";`.
macro_rules! unsupported {
    ($($name:literal = $default:literal $(| $harmless:literal)*, $reason:literal;)*) => {
        pub const UNSUPPORTED: &[Setting] = &[$(Setting {
            names: &[$name],
            default: $default,
            access: Access::Live,
            words: Words::One,
            effect: Effect::Refused,
            #[cfg(test)]
            manual: ("", $reason),
            read: |_, text| {
                let harmless = [$default $(, $harmless)*];
                let is_harmless = harmless.iter().any(|it| text.eq_ignore_ascii_case(it.as_bytes()));
                if is_harmless { Ok(()) } else { Err($reason.into()) }
            },
            show: |_| $default.into(),
        }),*];
    };
}

unsupported! {
    "rdma-port" = "0", "this server has no RDMA";
    "locale-collate" = "" | "C" | "POSIX" | "C.UTF-8" | "C.utf8", "this server sorts by bytes, as the C locale does";
    "hash-seed" = "", "this server's hash key is always secret and random";
    "import-mode" = "no", "this server cannot suspend expiry and eviction for an import";
    "lua-enable-deprecated-api" = "no", "scripts cannot have getfenv, setfenv or newproxy";
    "lua-enable-insecure-api" = "no", "scripts cannot have getfenv, setfenv or newproxy";
}
