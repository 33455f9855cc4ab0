//! `SCANDUMP` and `LOADCHUNK`: the cells of a Bloom or cuckoo filter, a chunk at a time.

use resp::Reply;

use super::cells::Cells;

/// The most bytes in a reply of `SCANDUMP`.
const CHUNK: usize = 16 << 20;

/// The array that has the byte at `offset`, of several that count as one, and the offset in it.
fn locate<'a>(
    arrays: impl IntoIterator<Item = &'a Cells>,
    mut offset: usize,
) -> Option<(&'a Cells, usize)> {
    for cells in arrays {
        match offset.checked_sub(cells.len()) {
            Some(rest) => offset = rest,
            None => return Some((cells, offset)),
        }
    }
    None
}

/// Answers a `SCANDUMP` past the header. An iterator is the offset of its chunk, plus one. Returns
/// false, and writes nothing, at the end.
pub fn reply<'a>(
    reply: &mut Reply,
    arrays: impl IntoIterator<Item = &'a Cells>,
    iterator: i64,
) -> bool {
    let offset = usize::try_from(iterator).ok().and_then(|it| it.checked_sub(1));
    let Some((cells, start)) = offset.and_then(|it| locate(arrays, it)) else { return false };
    let cells = cells.open();
    let chunk = &cells[start..cells.len().min(start + CHUNK)];
    reply.integer(iterator + chunk.len() as i64);
    reply.bulk(chunk);
    true
}

/// Why `LOADCHUNK` cannot place a chunk.
pub enum Misfit {
    BeforeStart,
    Outside,
    TooLong,
}

/// Stores a chunk that came with this `iterator`.
pub fn load<'a>(
    arrays: impl IntoIterator<Item = &'a Cells>,
    iterator: i64,
    chunk: &[u8],
) -> Result<(), Misfit> {
    let end = usize::try_from(iterator).ok().filter(|&end| end >= chunk.len().max(1));
    let offset = end.ok_or(Misfit::BeforeStart)?.checked_sub(chunk.len() + 1);
    let (cells, start) = offset.and_then(|it| locate(arrays, it)).ok_or(Misfit::Outside)?;
    let mut cells = cells.open();
    if chunk.len() > cells.len() - start {
        return Err(Misfit::TooLong);
    }
    cells.change(start..start + chunk.len()).copy_from_slice(chunk);
    Ok(())
}
