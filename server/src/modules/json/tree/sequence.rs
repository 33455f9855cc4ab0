//! A list in a counted B+ tree, whose copies share their pages until one of them changes.
//!
//! Pages split but never merge: an empty one is dropped, and a sparse one gives its room back.

use std::cell::Cell;
use std::sync::Arc;

use object::defrag::Mover;

const WIDTH: usize = 32;

thread_local! {
    /// The bytes that changes have copied because a page was shared.
    static COPIED: Cell<usize> = const { Cell::new(0) };
}

/// Returns that count, and starts it again.
pub fn take_copied() -> usize {
    COPIED.take()
}

/// The contents, to change. If they are shared they are copied first, which counts as `cost`.
#[inline]
pub fn unshare<T: Clone>(shared: &mut Arc<T>, cost: impl FnOnce(&T) -> usize) -> &mut T {
    if Arc::strong_count(shared) > 1 {
        COPIED.set(COPIED.get().wrapping_add(cost(shared)));
    }
    Arc::make_mut(shared)
}

pub trait Item: Clone {
    /// The bytes on the heap that a clone does not share.
    fn unshared_bytes(&self) -> usize;
}

#[derive(Clone)]
pub struct Sequence<T> {
    len: usize,
    page: Arc<Page<T>>,
}

#[derive(Clone)]
enum Page<T> {
    Leaf(Vec<T>),
    /// At least one, and none is empty.
    Branch(Vec<Sequence<T>>),
}

impl<T> Default for Page<T> {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl<T> Default for Sequence<T> {
    fn default() -> Self {
        Self { len: 0, page: Arc::default() }
    }
}

/// The child that has the item at `index`, or else the last one, and the index within it.
#[inline]
fn locate<T>(children: &[Sequence<T>], mut index: usize) -> (usize, usize) {
    let mut child = 0;
    while child + 1 < children.len() && index >= children[child].len {
        index -= children[child].len;
        child += 1;
    }
    (child, index)
}

/// Inserts an entry into a page. If that is full, it returns the entries for a page after it.
fn insert_or_split<E>(entries: &mut Vec<E>, index: usize, entry: E) -> Option<Vec<E>> {
    if entries.len() < WIDTH {
        entries.insert(index, entry);
        return None;
    }
    // Appending leaves full pages behind.
    let kept = if index == WIDTH { WIDTH } else { WIDTH / 2 };
    let mut rest = entries.split_off(kept);
    match index.checked_sub(kept) {
        Some(index) => rest.insert(index, entry),
        None => entries.insert(index, entry),
    }
    Some(rest)
}

impl<T: Item> Sequence<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// About the bytes of its pages.
    pub fn memory(&self) -> usize {
        const PAGE_BYTES: usize = 64;
        self.len.next_multiple_of(4) * size_of::<T>() + (1 + self.len / WIDTH) * PAGE_BYTES
    }

    /// The items from `index` to the end of its leaf.
    #[inline]
    fn run_from(&self, mut index: usize) -> &[T] {
        let mut page = &*self.page;
        loop {
            match page {
                Page::Leaf(items) => return items.get(index..).unwrap_or_default(),
                Page::Branch(children) => {
                    let (child, within) = locate(children, index);
                    (page, index) = (&children[child].page, within);
                }
            }
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.run_from(index).first()
    }

    pub fn iter_from(&self, mut index: usize) -> impl Iterator<Item = &T> {
        let runs = std::iter::from_fn(move || {
            Some(self.run_from(index))
                .filter(|run| !run.is_empty())
                .inspect(|run| index += run.len())
        });
        runs.flatten()
    }

    #[inline]
    fn page_mut(&mut self) -> &mut Page<T> {
        unshare(&mut self.page, |page| match page {
            Page::Leaf(items) => {
                size_of_val(&**items) + items.iter().map(T::unshared_bytes).sum::<usize>()
            }
            Page::Branch(children) => size_of_val(&**children),
        })
    }

    pub fn get_mut(&mut self, index: usize) -> &mut T {
        match self.page_mut() {
            Page::Leaf(items) => &mut items[index],
            Page::Branch(children) => {
                let (child, within) = locate(children, index);
                children[child].get_mut(within)
            }
        }
    }

    pub fn insert(&mut self, index: usize, item: T) {
        if let Some(next) = self.insert_below(index, item) {
            *self = Self::branch(vec![std::mem::take(self), next]);
        }
    }

    fn branch(children: Vec<Self>) -> Self {
        let len = children.iter().map(Self::len).sum();
        Self { len, page: Arc::new(Page::Branch(children)) }
    }

    /// Returns what has been split off.
    fn insert_below(&mut self, index: usize, item: T) -> Option<Self> {
        self.len += 1;
        let next = match self.page_mut() {
            Page::Leaf(items) => {
                let rest = insert_or_split(items, index, item)?;
                Self { len: rest.len(), page: Arc::new(Page::Leaf(rest)) }
            }
            Page::Branch(children) => {
                let (child, within) = locate(children, index);
                let next = children[child].insert_below(within, item)?;
                Self::branch(insert_or_split(children, child + 1, next)?)
            }
        };
        self.len -= next.len;
        Some(next)
    }

    pub fn remove(&mut self, index: usize) -> T {
        let item = self.remove_below(index);
        while let Page::Branch(children) = &*self.page
            && children.len() < 2
        {
            *self = children.first().cloned().unwrap_or_default();
        }
        item
    }

    fn remove_below(&mut self, index: usize) -> T {
        self.len -= 1;
        match self.page_mut() {
            Page::Leaf(items) => {
                if items.len() * 4 <= items.capacity() {
                    items.shrink_to_fit();
                }
                items.remove(index)
            }
            Page::Branch(children) => {
                let (child, within) = locate(children, index);
                let item = children[child].remove_below(within);
                if children[child].len == 0 {
                    children.remove(child);
                }
                item
            }
        }
    }

    /// The item at `index`, unless a copy shares it. This visits the pages that start with it.
    pub fn defragment(&mut self, index: usize, mover: &mut Mover<'_>) -> Option<&mut T> {
        let page =
            if index == 0 { mover.arc(&mut self.page) } else { Arc::get_mut(&mut self.page) };
        match page? {
            Page::Leaf(items) => {
                (index == 0).then(|| mover.vec(items));
                items.get_mut(index)
            }
            Page::Branch(children) => {
                (index == 0).then(|| mover.vec(children));
                let (child, within) = locate(children, index);
                children[child].defragment(within, mover)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Item for u32 {
        fn unshared_bytes(&self) -> usize {
            0
        }
    }

    #[test]
    fn it_is_a_vector_whose_copies_stay_as_they_were() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut sequence, mut model) = (Sequence::default(), Vec::new());
        let mut copies = Vec::new();
        for step in 0..30_000_u32 {
            let places = [0, model.len(), rng.usize(..=model.len())];
            let index = places[rng.usize(..3)];
            // It grows to three levels, and then drains.
            if rng.u32(..30_000) > step {
                sequence.insert(index, step);
                model.insert(index, step);
            } else if let Some(last) = model.len().checked_sub(1) {
                assert_eq!(sequence.remove(index.min(last)), model.remove(index.min(last)));
            }
            if let Some(item) = model.get_mut(places[2]) {
                (*item, *sequence.get_mut(places[2])) = (!step, !step);
            }
            if step % 1000 == 0 {
                copies.push((sequence.clone(), model.clone()));
            }
        }
        for (sequence, model) in copies {
            assert!(sequence.len() == model.len() && sequence.iter_from(0).eq(&model));
            assert_eq!(sequence.get(model.len()), None);
        }
    }

    #[test]
    fn a_change_copies_one_page_of_each_level() {
        let mut sequence = Sequence::default();
        (0..100_000).for_each(|item| sequence.insert(item as usize, item));
        let _copy = sequence.clone();
        sequence.remove(0);
        assert!((1..4 * WIDTH * size_of::<Sequence<u32>>()).contains(&take_copied()));
    }
}
