//! Austin Appleby's MurmurHash2, by which HyperLogLogs, filters and sketches place their items. The
//! places are part of what is stored, so these must be the hashes that Redis uses.

/// MurmurHash64A.
#[inline]
pub fn hash_64a(bytes: &[u8], seed: u64) -> u64 {
    let scramble = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ scramble(bytes.len() as u64), |hash, &word| {
        scramble(hash ^ scramble(fold(scramble(u64::from_le_bytes(word)))))
    });
    if !tail.is_empty() {
        hash = scramble(hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(scramble(fold(hash)))
}

/// MurmurHash2, of 32 bits.
#[inline]
pub fn hash_32(bytes: &[u8], seed: u32) -> u32 {
    let scramble = |word: u32| word.wrapping_mul(0x5bd1_e995);
    let fold = |word: u32, bits: u32| word ^ word >> bits;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ bytes.len() as u32, |hash, &word| {
        scramble(hash) ^ scramble(fold(scramble(u32::from_le_bytes(word)), 24))
    });
    if !tail.is_empty() {
        hash = scramble(hash ^ tail.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte)));
    }
    fold(scramble(fold(hash, 13)), 15)
}
