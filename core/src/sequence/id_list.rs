//! Reads the lists of ids and taxa by which a search or a BLAST alias file selects records. A list is text, or one of
//! the two binary forms that `blastdb_aliastool` writes.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use super::{TextSource, id_of};
use crate::error::{Error, ErrorContext, Result};

const MAX_FILE_BYTES: usize = 1 << 30;

/// The entries of a list. In text, an entry is the first word of a line, so that FASTA headers or a table's first
/// column work too. On a line of nothing but numbers, each number is an entry.
pub fn read_ids(path: &Path) -> Result<Vec<String>> {
    if path == Path::new("-") {
        return words(TextSource::open(path)?);
    }
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)).context(&name)?;
    let entries = match &bytes[..] {
        _ if bytes.len() > MAX_FILE_BYTES => {
            return Err(Error::limit(format!("the file is over the limit of {MAX_FILE_BYTES} bytes")).context(name));
        }
        [0xff, 0xff, 0xff, 0xff, rest @ ..] => parse_binary_gis::<4>(rest),
        [0xff, 0xff, 0xff, 0xfe, rest @ ..] => parse_binary_gis::<8>(rest),
        // A binary list of ids has a zero and then its length in 8 bytes, whose high half is zero. UTF-16 text would
        // have letters there.
        [0, _, _, _, _, 0, 0, 0, 0, ..] => parse_binary_ids(&bytes),
        _ => return words(TextSource::new(&name, Cursor::new(bytes))?),
    };
    entries.ok_or_else(|| Error::input("the binary list is cut short or damaged").context(name))
}

/// A list of GI numbers, with every entry as `gi|N`.
pub fn read_gis(path: &Path) -> Result<Vec<String>> {
    let tagged = |entry: String| match entry.trim_start_matches("gi|").parse::<u64>() {
        Ok(number) => Ok(format!("gi|{number}")),
        Err(_) => Err(Error::input(format!("{entry:.80} is not a GI number")).context(path.display())),
    };
    read_ids(path)?.into_iter().map(tagged).collect()
}

pub fn read_taxa(path: &Path) -> Result<Vec<u32>> {
    let taxon = |word: &str| word.parse().map_err(|_| Error::input(format!("{word:.80} is not a taxon id")));
    let entries = read_ids(path)?;
    let words = entries.iter().flat_map(|entry| entry.split(',')).filter(|word| !word.is_empty());
    words.map(taxon).collect::<Result<_>>().context(path.display())
}

fn words(source: TextSource) -> Result<Vec<String>> {
    let text = source.read_all(MAX_FILE_BYTES)?;
    let words = text.split(['\n', '\r']).flat_map(|line| {
        // Taxa are often written as a row.
        let is_row = line.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b',' | b' '));
        let first = id_of(line.trim_start_matches([' ', '\t', '>'])).trim_matches('"');
        (if is_row { line } else { first }).split(move |c| is_row && matches!(c, ',' | ' '))
    });
    Ok(words.filter(|word| !word.is_empty() && !word.starts_with('#')).map(str::to_owned).collect())
}

/// Parses a binary GI list after its magic number: a count, and that many numbers of `BYTES` bytes, all big-endian.
fn parse_binary_gis<const BYTES: usize>(bytes: &[u8]) -> Option<Vec<String>> {
    let (count, numbers) = bytes.split_first_chunk()?;
    let gi = |bytes: &[u8]| format!("gi|{}", bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)));
    (numbers.len() == BYTES * u32::from_be_bytes(*count) as usize).then(|| numbers.chunks(BYTES).map(gi).collect())
}

/// Parses a binary list of ids: a little-endian preamble, and then each id after its length.
fn parse_binary_ids(bytes: &[u8]) -> Option<Vec<String>> {
    fn number(rest: &mut &[u8], size: usize) -> Option<usize> {
        Some(rest.split_off(..size)?.iter().rfold(0, |number, &byte| number << 8 | usize::from(byte)))
    }
    fn text<'a>(rest: &mut &'a [u8], size: usize) -> Option<&'a [u8]> {
        let length = number(rest, size)?;
        rest.split_off(..length)
    }
    let rest = &mut &bytes[1..];
    let (length, count) = (number(rest, 8)?, number(rest, 8)?);
    let (_title, _date) = (text(rest, 4)?, text(rest, 1)?);
    // A list that was checked against a database has that database's count of letters, date and volumes.
    if number(rest, 8)? > 0 {
        let (_date, _volumes) = (text(rest, 1)?, text(rest, 4)?);
    }
    let mut ids = Vec::new();
    while let Some(&first) = rest.first() {
        let id = if first == 0xff { rest.split_off_first().and_then(|_| text(rest, 4)) } else { text(rest, 1) };
        ids.push(String::from_utf8_lossy(id?).into_owned());
    }
    (length == bytes.len() && count == ids.len()).then_some(ids)
}
