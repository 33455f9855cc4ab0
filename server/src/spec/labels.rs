//! The labels on a command's row, with the names that `COMMAND` and `ACL` give them.

/// An enum whose variants can be gone through.
pub trait Listed: Sized + 'static {
    const ALL: &[Self];
}

/// Declares an enum whose variants have names in the protocol.
macro_rules! named {
    ($(#[$doc:meta])* $name:ident { $($(#[$note:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name {
            $($(#[$note])* $variant,)*
        }

        impl $crate::spec::Listed for $name {
            const ALL: &[Self] = &[$(Self::$variant,)*];
        }

        impl $name {
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}

pub(super) use named;

named! {
    /// A property of a command. Those without a name are not shown by `COMMAND`.
    Flag {
        Write = "write",
        ReadOnly = "readonly",
        /// May use more memory, so it is refused above `maxmemory`.
        DenyOom = "denyoom",
        /// Redis gets it from a module.
        InModule = "module",
        Admin = "admin",
        PubSub = "pubsub",
        NoScript = "noscript",
        Blocks = "blocking",
        /// Allowed while the data set loads.
        Loading = "loading",
        /// Allowed on a replica whose data is stale.
        Stale = "stale",
        SkipMonitor = "skip_monitor",
        SkipSlowlog = "skip_slowlog",
        Asking = "asking",
        Fast = "fast",
        NoAuth = "no_auth",
        NoMandatoryKeys = "no_mandatory_keys",
        NoAsyncLoading = "no_async_loading",
        NoMulti = "no_multi",
        /// Allowed while a script is past its time limit.
        AllowBusy = "allow_busy",
        /// Not a write, yet it may be propagated.
        MayReplicate = "",
        /// Updates its keys' LRU and LFU data even under `CLIENT NO-TOUCH`.
        Touches = "",
        /// Runs at once inside a transaction, instead of being queued.
        NeverQueued = "",
        /// `EXEC`: the gates check it by the commands that are queued.
        RunsQueue = "",
        /// Runs a script: the gates check it by the flags that the script declares.
        RunsScript = "",
        /// Modifies the next command, as `CLIENT CACHING` does, so it does not count as that
        /// command itself.
        Qualifies = "",
        /// Refused unless `enable-debug-command` allows it.
        Protected = "",
        /// Allowed on a RESP2 connection that has subscriptions.
        WhileSubscribed = "",
        /// The only kind that a replica may send over its link.
        FromReplica = "",
        /// Deletes the expired keys that it meets, and those deletions are propagated without
        /// `MULTI`.
        Sweeps = "",
        /// Kept for old clients; another command does its job.
        Deprecated = "",
    }
}

named! {
    /// An ACL category.
    Category {
        Keyspace = "keyspace",
        Read = "read",
        Write = "write",
        Set = "set",
        SortedSet = "sortedset",
        List = "list",
        Hash = "hash",
        String = "string",
        Bitmap = "bitmap",
        HyperLogLog = "hyperloglog",
        Geo = "geo",
        Stream = "stream",
        PubSub = "pubsub",
        Admin = "admin",
        Fast = "fast",
        Slow = "slow",
        Blocking = "blocking",
        Dangerous = "dangerous",
        Connection = "connection",
        Transaction = "transaction",
        Scripting = "scripting",
        Json = "json",
        Bloom = "bloom",
        Cuckoo = "cuckoo",
        CountMin = "cms",
        TopK = "topk",
        TDigest = "tdigest",
    }
}

named! {
    /// A chapter of the command reference.
    Group {
        Generic = "generic",
        String = "string",
        List = "list",
        Set = "set",
        SortedSet = "sorted-set",
        Hash = "hash",
        Stream = "stream",
        Bitmap = "bitmap",
        HyperLogLog = "hyperloglog",
        Geo = "geo",
        PubSub = "pubsub",
        Transactions = "transactions",
        Scripting = "scripting",
        Connection = "connection",
        Server = "server",
        Cluster = "cluster",
        Json = "json",
        Bloom = "bf",
        Cuckoo = "cf",
        CountMin = "cms",
        TopK = "topk",
        TDigest = "tdigest",
    }
}

impl Category {
    pub fn from_name(name: &[u8]) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|category| name.eq_ignore_ascii_case(category.name().as_bytes()))
    }
}
