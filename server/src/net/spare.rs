//! Empty query buffers. Clients share these few, which therefore stay in the cache.

use resp::RequestBuffer;

/// The most that are kept: enough for a batch of clients.
pub const SPARE_BUFFERS: usize = 16;
/// A query buffer that has grown past this is not kept for the next client.
const MAX_SPARE_BUFFER: usize = 256 * 1024;
/// Under `maxmemory-clients` a client is charged for its buffer, so it is lent none bigger than
/// this. An unauthenticated client neither gets nor leaves a bigger one.
const MAX_CHARGED_BUFFER: usize = 40 * 1024;

#[derive(Default)]
#[allow(clippy::vec_box, reason = "the boxes move to and from the clients")]
pub struct SpareBuffers(Vec<Box<RequestBuffer>>);

impl SpareBuffers {
    #[inline]
    pub fn lend(&mut self, is_charged: bool) -> Box<RequestBuffer> {
        self.0
            .pop()
            .filter(|it| !is_charged || it.memory() <= MAX_CHARGED_BUFFER)
            .unwrap_or_default()
    }

    #[inline]
    pub fn take_back(&mut self, buffer: Box<RequestBuffer>, is_unauthenticated: bool) {
        let most = if is_unauthenticated { MAX_CHARGED_BUFFER } else { MAX_SPARE_BUFFER };
        if self.0.len() < SPARE_BUFFERS && buffer.memory() <= most {
            self.0.push(buffer);
        }
    }
}
