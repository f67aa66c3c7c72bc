//! Turns the characters of a sequence line into letter codes, for the record parser and `Sequence::parse`. Each
//! character is a residue, is dropped, or is an error.

use std::fmt;

use super::ParseWarning;
use super::alphabet::code;

const DROP: u8 = 0x40;
const INVALID: u8 = 0x80;

/// For each byte: its letter code, [`DROP`] or [`INVALID`].
static BYTE_CODES: [u8; 256] = {
    let mut table = [INVALID; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        table[byte as usize] = match byte {
            b'A'..=b'Z' | b'a'..=b'z' | b'*' => code(byte),
            // 0x1a is the end-of-file mark of DOS.
            b'0'..=b'9' | b'-' | b'.' | b' ' | b'\t'..=b'\r' | 0x1a => DROP,
            _ => INVALID,
        };
        byte += 1;
    }
    table
};

/// A character that is not allowed in a sequence, or a byte that is not UTF-8.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InvalidChar {
    Character(char),
    Byte(u8),
}

impl fmt::Display for InvalidChar {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Character(character) => write!(formatter, "{character:?}"),
            Self::Byte(byte) => write!(formatter, "the byte 0x{byte:02x}"),
        }
    }
}

/// Appends the codes of the letters in `text` to `residues`, and adds to `dropped` each warning that it lacks so far.
#[inline]
pub fn append(mut text: &[u8], residues: &mut Vec<u8>, dropped: &mut Vec<ParseWarning>) -> Result<(), InvalidChar> {
    if text.iter().fold(true, |all, byte| all & byte.is_ascii_alphabetic()) {
        let start = residues.len();
        residues.extend_from_slice(text);
        for byte in &mut residues[start..] {
            *byte = (*byte & 31) - 1;
        }
        return Ok(());
    }
    for warning in warnings_for(text) {
        if !dropped.contains(&warning) {
            dropped.push(warning);
        }
    }
    while let Some(&byte) = text.first() {
        let mut width = 1;
        match BYTE_CODES[usize::from(byte)] {
            DROP => {}
            INVALID => width = unicode_space_width(text)?,
            residue => residues.push(residue),
        }
        text = &text[width..];
    }
    Ok(())
}

/// The warnings about a text that is not all letters. White space and position numbers are dropped without a warning.
fn warnings_for(text: &[u8]) -> impl Iterator<Item = ParseWarning> {
    let is_mixed = |pair: &[u8]| pair.iter().any(u8::is_ascii_digit) && pair.iter().any(u8::is_ascii_alphabetic);
    let found = [
        text.contains(&b'.'),
        text.contains(&b'-'),
        text.windows(2).any(is_mixed),
        text.split(|&byte| byte == b'\n').any(is_prose),
    ];
    [ParseWarning::DroppedDots, ParseWarning::DroppedGaps, ParseWarning::DroppedDigits, ParseWarning::ProseAsResidues]
        .into_iter()
        .zip(found)
        .filter_map(|(warning, is_found)| is_found.then_some(warning))
}

/// Whether a line looks like words of text, and not like a sequence written in blocks. A block has one case, unlike
/// "Word". Unless blocks are in capitals, they also have one length, though the last may be shorter.
fn is_prose(line: &[u8]) -> bool {
    let words = || line.split(u8::is_ascii_whitespace).filter(|word| word.iter().any(u8::is_ascii_alphabetic));
    let (Some(first), count @ 2..) = (words().next(), words().count()) else { return false };
    let is_capitalised =
        |word: &[u8]| word.len() > 2 && word[0].is_ascii_uppercase() && word[1..].iter().all(u8::is_ascii_lowercase);
    let is_ragged = words()
        .zip(1..)
        .any(|(word, position)| word.len() > first.len() || (position < count && word.len() < first.len()));
    is_capitalised(first) || (is_ragged && line.iter().any(u8::is_ascii_lowercase))
}

/// The length in bytes of the non-ASCII space that starts `text`. Web pages and word processors leave such spaces.
fn unicode_space_width(text: &[u8]) -> Result<usize, InvalidChar> {
    let start = text[..text.len().min(4)].utf8_chunks().next();
    match start.and_then(|chunk| chunk.valid().chars().next()) {
        Some(c) if c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}') => Ok(c.len_utf8()),
        Some(c) => Err(InvalidChar::Character(c)),
        None if text[0] == 0xa0 => Ok(1),
        None => Err(InvalidChar::Byte(text[0])),
    }
}

/// Records in `lowercase` the case of the letters in `text`, which follow `before` earlier letters. A text with no
/// lower case adds nothing, so `lowercase` may end up shorter than the sequence.
pub fn record_case(text: &[u8], lowercase: &mut Vec<bool>, before: usize) {
    if text.iter().fold(false, |any, byte| any | byte.is_ascii_lowercase()) {
        lowercase.resize(before, false);
        lowercase.extend(text.iter().filter(|&&byte| BYTE_CODES[usize::from(byte)] < DROP).map(u8::is_ascii_lowercase));
    }
}
