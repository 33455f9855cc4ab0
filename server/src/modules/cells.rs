//! The bits, fingerprints or counters of a filter or a sketch: an array of bytes that keeps its
//! size, and that a snapshot can read page by page while it changes.

use std::collections::BTreeMap;
use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use object::allocation_size;
use object::defrag::Mover;
use object::extension::{Claims, Field, Image, Source};

const PAGE: usize = 4096;

/// The lock lets a [`Reader`] share the bytes. Nothing waits for it: both are on the command thread.
#[derive(Default)]
pub struct Cells(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    bytes: Vec<u8>,
    debts: Vec<Weak<Mutex<Debt>>>,
}

/// What a reader has yet to get.
struct Debt {
    /// The offset of the next page.
    next: usize,
    /// The pages from there on that have been changed, as they were.
    kept: BTreeMap<usize, Box<[u8]>>,
    claims: Claims,
}

/// The bytes, open for reading and for changes.
pub struct Open<'a>(MutexGuard<'a, Contents>);

/// A panic ends the process, so no lock is ever poisoned.
#[inline]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn page(bytes: &[u8], offset: usize) -> &[u8] {
    &bytes[offset..bytes.len().min(offset + PAGE)]
}

impl Cells {
    /// Fails if the system has no room. The pages take memory once they are written.
    pub fn zeroed(len: usize) -> Option<Self> {
        bytemuck::try_zeroed_vec(len).ok().map(Self::from)
    }

    /// Open a value's cells only once at a time, and change them only through `&mut` the value.
    #[inline]
    pub fn open(&self) -> Open<'_> {
        Open(lock(&self.0))
    }

    pub fn len(&self) -> usize {
        self.open().len()
    }

    pub fn memory(&self) -> usize {
        let shared = 2 * size_of::<usize>() + size_of::<Mutex<Contents>>();
        allocation_size(shared) + allocation_size(lock(&self.0).bytes.capacity())
    }

    /// Adds the bytes as one string.
    pub fn save(&self, image: &mut Image) {
        let mut contents = lock(&self.0);
        if contents.bytes.len() <= PAGE {
            return image.string(contents.bytes.clone());
        }
        image.long(|claims| {
            let debt = Arc::new(Mutex::new(Debt { next: 0, kept: BTreeMap::new(), claims }));
            contents.debts.retain(|debt| debt.strong_count() > 0);
            contents.debts.push(Arc::downgrade(&debt));
            Reader { contents: self.0.clone(), debt }
        });
    }

    pub fn defragment(&mut self, mover: &mut Mover<'_>) {
        if let Some(Ok(contents)) = mover.arc(&mut self.0).map(Mutex::get_mut) {
            mover.vec(&mut contents.bytes);
        }
    }
}

impl From<Vec<u8>> for Cells {
    fn from(mut bytes: Vec<u8>) -> Self {
        bytes.shrink_to_fit();
        Self(Arc::new(Mutex::new(Contents { bytes, debts: Vec::new() })))
    }
}

impl Clone for Cells {
    fn clone(&self) -> Self {
        self.open().to_vec().into()
    }
}

impl Drop for Cells {
    fn drop(&mut self) {
        let contents = lock(&self.0);
        for debt in contents.debts.iter().filter_map(Weak::upgrade) {
            lock(&debt).claims.inherited.hold(contents.bytes.len());
        }
    }
}

impl Open<'_> {
    /// The bytes in `range`, to change.
    #[inline]
    pub fn change(&mut self, range: Range<usize>) -> &mut [u8] {
        if !self.0.debts.is_empty() {
            self.keep(&range);
        }
        &mut self.0.bytes[range]
    }

    /// Sets one byte.
    #[inline]
    pub fn set(&mut self, at: usize, byte: u8) {
        self.change(at..at + 1)[0] = byte;
    }

    /// The counter with this index, if the bytes are counters of 32 bits.
    #[inline]
    pub fn counter(&self, index: usize) -> u32 {
        u32::from_le_bytes(self.as_chunks().0[index])
    }

    #[inline]
    pub fn set_counter(&mut self, index: usize, count: u32) {
        self.change(4 * index..4 * index + 4).copy_from_slice(&count.to_le_bytes());
    }

    #[cold]
    fn keep(&mut self, range: &Range<usize>) {
        let Contents { bytes, debts } = &mut *self.0;
        debts.retain(|debt| {
            let Some(debt) = debt.upgrade() else { return false };
            let Debt { next, kept, claims } = &mut *lock(&debt);
            for offset in ((range.start / PAGE * PAGE).max(*next)..range.end).step_by(PAGE) {
                kept.entry(offset).or_insert_with(|| {
                    claims.copied.hold(PAGE);
                    page(bytes, offset).into()
                });
            }
            true
        });
    }
}

impl Deref for Open<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0.bytes
    }
}

struct Reader {
    contents: Arc<Mutex<Contents>>,
    debt: Arc<Mutex<Debt>>,
}

impl Source for Reader {
    fn step(&mut self, visit: &mut dyn FnMut(Field<'_>)) -> Option<usize> {
        let bytes = &lock(&self.contents).bytes;
        let Debt { next, kept, claims } = &mut *lock(&self.debt);
        if *next >= bytes.len() {
            return None;
        }
        if *next == 0 {
            visit(Field::Long(bytes.len()));
        }
        let old = kept.remove(next).inspect(|_| claims.copied.release(PAGE));
        visit(Field::Piece(old.as_deref().unwrap_or(page(bytes, *next))));
        *next += PAGE;
        Some(PAGE)
    }
}
