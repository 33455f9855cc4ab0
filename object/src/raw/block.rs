//! Where a block lies, for whoever decides whether to move it.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// A block that could be moved.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Block<'a> {
    /// One of the pool's, in a page that is mostly in use, or that the next blocks come from.
    Settled,
    /// One of the pool's, in a page that could be freed if its blocks moved.
    Stranded,
    /// One of the global allocator's, which alone knows what lies around it.
    Global(Address<'a>),
}

/// An address within a block of the global allocator that is in use for all of `'a`.
#[derive(Clone, Copy, Debug)]
pub struct Address<'a>(NonNull<u8>, PhantomData<&'a ()>);

impl Address<'_> {
    /// The address, which is not for reading or writing.
    #[inline]
    pub fn as_ptr(self) -> *const u8 {
        self.0.as_ptr()
    }
}

/// Each is absent where nothing has been allocated.
impl<'a> Block<'a> {
    /// # Safety
    /// `address` is as [`Address`] says.
    #[inline]
    pub(super) unsafe fn global(address: NonNull<u8>) -> Self {
        Self::Global(Address(address, PhantomData))
    }

    pub(crate) fn of_vec<T>(items: &'a Vec<T>) -> Option<Self> {
        let address = NonNull::new(items.as_ptr().cast_mut())?.cast();
        // SAFETY: a vector with room for some bytes has a block, and it is borrowed.
        (items.capacity() * size_of::<T>() > 0).then(|| unsafe { Self::global(address) })
    }

    #[expect(clippy::borrowed_box, reason = "only a box proves that there is a block")]
    pub(crate) fn of_box<T: ?Sized>(boxed: &'a Box<T>) -> Option<Self> {
        // SAFETY: a box of some bytes has a block, and it is borrowed.
        (size_of_val(&**boxed) > 0).then(|| unsafe { Self::global(NonNull::from(&**boxed).cast()) })
    }

    pub(crate) fn of_arc<T>(shared: &'a Arc<T>) -> Option<Self> {
        // SAFETY: contents of some bytes lie within the block, which the borrowed handle keeps.
        (size_of::<T>() > 0).then(|| unsafe { Self::global(NonNull::from(&**shared).cast()) })
    }
}

/// Moves the contents to a new block, which is allocated before the old one is freed.
pub(crate) fn relocate_box<T>(boxed: &mut Box<T>) {
    let new = Box::<T>::new_uninit();
    // SAFETY: the box is read once and overwritten without being dropped. Nothing between can
    // unwind: the contents are only moved, and their block is freed.
    unsafe {
        let old = ptr::read(boxed);
        ptr::write(boxed, Box::write(new, *old));
    }
}
