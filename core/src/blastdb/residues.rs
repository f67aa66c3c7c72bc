//! A record's letters as a volume stores them. A gap there is read as X or N, which keeps the positions.

use crate::sequence::{MAX_LENGTH, code};

const fn codes<const N: usize>(letters: &[u8; N]) -> [u8; N] {
    let (mut codes, mut index) = ([0; N], 0);
    while index < N {
        codes[index] = code(letters[index]);
        index += 1;
    }
    codes
}

const AMINO_ACIDS: [u8; 28] = codes(b"XABCDEFGHIKLMNPQRSTVWXYZU*OJ");
const BASES: [u8; 4] = codes(b"ACGT");
/// By their sets of bases, with A as the lowest bit.
const AMBIGUITY_CODES: [u8; 16] = codes(b"NACMGRSVTWYHKDBN");

/// One byte a letter, and a zero.
pub fn decode_protein(mut bytes: Vec<u8>) -> Option<Vec<u8>> {
    bytes.pop_if(|last| *last == 0)?;
    for byte in &mut bytes {
        *byte = *AMINO_ACIDS.get(usize::from(*byte))?;
    }
    (bytes.len() <= MAX_LENGTH).then_some(bytes)
}

/// Up to `end`, four bases a byte, of which the last counts its own in its low bits. Then the ambiguous runs.
pub fn decode_dna(bytes: &[u8], end: usize) -> Option<Vec<u8>> {
    let (packed, runs) = bytes.split_at_checked(end)?;
    let length = 4 * packed.len().checked_sub(1)? + usize::from(packed.last()? & 3);
    if length > MAX_LENGTH {
        return None;
    }
    let mut letters = Vec::with_capacity(4 * packed.len());
    for byte in packed {
        letters.extend_from_slice(&[6, 4, 2, 0].map(|shift| BASES[usize::from(byte >> shift & 3)]));
    }
    letters.truncate(length);
    let Some((count, runs)) = runs.split_first_chunk() else { return runs.is_empty().then_some(letters) };

    // The count is of 32-bit words, and its top bit says that each run has two.
    let count = u32::from_be_bytes(*count);
    let (size, length_bits) = if count >> 31 == 1 { (8, 12) } else { (4, 4) };
    if runs.len() != 4 * (count << 1 >> 1) as usize || runs.len() % size != 0 {
        return None;
    }
    for run in runs.chunks(size) {
        let (run, offset_bits) =
            (run.iter().fold(0, |run, &byte| run << 8 | u64::from(byte)), 8 * size - 4 - length_bits);
        let (start, more) = (run & ((1 << offset_bits) - 1), run >> offset_bits & ((1 << length_bits) - 1));
        letters
            .get_mut(start as usize..=(start + more) as usize)?
            .fill(AMBIGUITY_CODES[(run >> (8 * size - 4)) as usize]);
    }
    Some(letters)
}
