//! The crate's unsafe code, behind safe interfaces.
#![allow(unsafe_code)]

mod block;
mod packed;
mod pool;
mod scored;

pub(crate) use block::relocate_box;
pub use block::{Address, Block};
pub use packed::Packed;
pub use pool::{allocation_size, pool_slack, with_pool_at_rest};
pub(crate) use scored::Scored;

/// Asks the processor to start loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that never faults, and every x86-64 processor has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch is a hint that never faults and changes no register.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, preserves_flags));
    }
    let _ = address;
}
