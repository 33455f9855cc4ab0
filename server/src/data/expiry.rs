//! The four ways in which commands give an expiry time: `EX`, `PX`, `EXAT` and `PXAT`.

use db::UnixMillis;

/// A unit, and whether the count starts now or at the Unix epoch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TimeForm {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl TimeForm {
    /// The form that the option `EX`, `PX`, `EXAT` or `PXAT` announces.
    pub fn from_option(option: &[u8]) -> Option<Self> {
        match option {
            b"EX" => Some(Self::Seconds),
            b"PX" => Some(Self::Millis),
            b"EXAT" => Some(Self::UnixSeconds),
            b"PXAT" => Some(Self::UnixMillis),
            _ => None,
        }
    }

    /// The absolute expiry time that `amount` stands for, unless that overflows.
    #[inline]
    pub fn expires_at(self, amount: i64, now: UnixMillis) -> Option<UnixMillis> {
        match self {
            Self::Seconds => now.checked_add(amount.checked_mul(1000)?),
            Self::Millis => now.checked_add(amount),
            Self::UnixSeconds => amount.checked_mul(1000).map(UnixMillis),
            Self::UnixMillis => Some(UnixMillis(amount)),
        }
    }

    /// The amount that stands for `expires_at`, to the nearest unit.
    pub fn amount(self, expires_at: UnixMillis, now: UnixMillis) -> i64 {
        let seconds = |millis: i64| millis / 1000 + i64::from(millis % 1000 >= 500);
        match self {
            Self::Seconds => seconds(expires_at.since(now)),
            Self::Millis => expires_at.since(now),
            Self::UnixSeconds => seconds(expires_at.0),
            Self::UnixMillis => expires_at.0,
        }
    }
}
