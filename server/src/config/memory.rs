//! The settings of the memory limit and of eviction.

use std::time::Duration;

use db::Among::{AllKeys, Volatile};
use db::{Among, Order, Policy, Recency, Usage};

use super::syntax::{INT, Integer, Memory, OneOf, YesNo};

settings!(MEMORY for memory: MemorySettings {
    /// The memory limit, above which keys are evicted or writes rejected; 0 for no limit.
    "maxmemory" => maxmemory: usize = "0", Memory(0, i64::MAX), Live;
    /// Which keys are evicted at the limit.
    "maxmemory-policy" => policy: MaxmemoryPolicy = "noeviction", POLICIES, Live;
    /// The minimum number of keys sampled for each eviction.
    "maxmemory-samples" => samples: usize = "5", Integer(1, 64), Live;
    /// How long eviction may hold up a command: 500 microseconds at 10, and without end at 100.
    "maxmemory-eviction-tenacity" => tenacity: u32 = "10", Integer(0, 100), Live;
    /// The higher, the more accesses it takes to raise a key's LFU counter.
    "lfu-log-factor" => log_factor: u32 = "10", Integer(0, INT), Live;
    /// The idle minutes after which a key's LFU counter drops by one; 0 for never.
    "lfu-decay-time" => decay_minutes: u32 = "1", Integer(0, INT), Live;
    /// A list that becomes big from now on is compressed, but for this many nodes at each end; 0
    /// for no compression.
    "list-compress-depth" => list_compress_depth: u32 = "0", Integer(0, INT), Live;
    /// Whether the process opts out of transparent huge pages, which multiply the cost of
    /// copy-on-write after a fork.
    "disable-thp" => disable_huge_pages: bool = "yes", YesNo, Fixed;
    /// An evicted key is propagated to the AOF and replicas as `UNLINK`, not `DEL`. Here both free
    /// big values in the background.
    "lazyfree-lazy-eviction" => unlink_evicted: bool = "no", YesNo, Live;
    /// The same for a key that has expired.
    "lazyfree-lazy-expire" => unlink_expired: bool = "no", YesNo, Live;
    /// The same for a key that `SPOP` or `RESTORE` has removed.
    "lazyfree-lazy-server-del" => unlink_implied: bool = "no", YesNo, Live;
    /// `FLUSHDB` and `FLUSHALL` free in the background unless they are given `SYNC`.
    "lazyfree-lazy-user-flush" => lazy_flush: bool = "no", YesNo, Live;
});

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct MaxmemoryPolicy {
    /// `None` is `noeviction`.
    pub victims: Option<Policy>,
    pub recency: Recency,
}

const fn evict(among: Among, order: Order) -> MaxmemoryPolicy {
    MaxmemoryPolicy { victims: Some(Policy(among, order)), recency: Recency::Used }
}

const fn evict_unmodified(among: Among) -> MaxmemoryPolicy {
    MaxmemoryPolicy { recency: Recency::Modified, ..evict(among, Order::Recency) }
}

const POLICIES: OneOf<MaxmemoryPolicy> = OneOf(&[
    ("volatile-lru", evict(Volatile, Order::Recency)),
    ("volatile-lfu", evict(Volatile, Order::Frequency)),
    ("volatile-random", evict(Volatile, Order::Random)),
    ("volatile-ttl", evict(Volatile, Order::Deadline)),
    ("volatile-lrm", evict_unmodified(Volatile)),
    ("allkeys-lru", evict(AllKeys, Order::Recency)),
    ("allkeys-lfu", evict(AllKeys, Order::Frequency)),
    ("allkeys-random", evict(AllKeys, Order::Random)),
    ("allkeys-lrm", evict_unmodified(AllKeys)),
    ("noeviction", MaxmemoryPolicy { victims: None, recency: Recency::Used }),
]);

impl MemorySettings {
    pub fn policy_name(&self) -> &'static str {
        POLICIES.0.iter().find(|(_, policy)| *policy == self.policy).map_or("", |(name, _)| name)
    }

    /// Whether the policy needs LRU or LFU data.
    pub fn usage(&self) -> Usage {
        match self.policy.victims {
            Some(Policy(_, Order::Frequency)) => {
                Usage::Frequency { log_factor: self.log_factor, decay_minutes: self.decay_minutes }
            }
            _ => Usage::Recency,
        }
    }

    /// How long eviction may go on at a time.
    pub fn eviction_slice(&self) -> Duration {
        match self.tenacity {
            tenacity @ ..=10 => Duration::from_micros(50) * tenacity,
            tenacity @ ..100 => Duration::from_micros(500) * (1 << ((tenacity - 10) / 5)),
            _ => Duration::MAX,
        }
    }
}
