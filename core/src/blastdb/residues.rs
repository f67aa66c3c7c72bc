//! Decodes a BLAST volume's letters into swoop's letter codes. A gap is read as X or N, which keeps the positions.

use crate::sequence::{MAX_LENGTH, code};

const fn codes<const N: usize>(letters: &[u8; N]) -> [u8; N] {
    let (mut codes, mut index) = ([0; N], 0);
    while index < N {
        codes[index] = code(letters[index]);
        index += 1;
    }
    codes
}

/// The letter code for each byte of a stored protein.
const AMINO_ACIDS: [u8; 28] = codes(b"XABCDEFGHIKLMNPQRSTVWXYZU*OJ");
const BASES: [u8; 4] = codes(b"ACGT");
/// The letter code for each 4-bit set of bases. From the lowest, the bits are A, C, G and T.
const AMBIGUITY_CODES: [u8; 16] = codes(b"NACMGRSVTWYHKDBN");

/// Decodes a protein: one byte for each letter, and then a zero.
pub fn decode_protein(mut bytes: Vec<u8>) -> Option<Vec<u8>> {
    bytes.pop_if(|last| *last == 0)?;
    for byte in &mut bytes {
        *byte = *AMINO_ACIDS.get(usize::from(*byte))?;
    }
    (bytes.len() <= MAX_LENGTH).then_some(bytes)
}

/// Decodes DNA. The bytes before `end` hold four bases each, except the last, whose low two bits count its bases. The
/// rest lists runs of ambiguous bases, each as a 4-bit set of bases, its length minus 1, and its start.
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

    // The count is of 32-bit words. If its top bit is set, each run takes two words, and otherwise one.
    let count = u32::from_be_bytes(*count);
    let (size, length_bits) = if count >> 31 == 1 { (8, 12) } else { (4, 4) };
    if runs.len() != 4 * (count << 1 >> 1) as usize || runs.len() % size != 0 {
        return None;
    }
    for run in runs.chunks(size) {
        let run = run.iter().fold(0, |run, &byte| run << 8 | u64::from(byte));
        let offset_bits = 8 * size - 4 - length_bits;
        let (start, length_minus_one) = (run & ((1 << offset_bits) - 1), run >> offset_bits & ((1 << length_bits) - 1));
        letters
            .get_mut(start as usize..=(start + length_minus_one) as usize)?
            .fill(AMBIGUITY_CODES[(run >> (8 * size - 4)) as usize]);
    }
    Some(letters)
}
