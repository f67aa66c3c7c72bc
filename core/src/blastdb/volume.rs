//! Reads the records of one volume of a BLAST database, for its conversion. A volume is three files: an index (`.pin`
//! or `.nin`), headers (`.phr` or `.nhr`) and sequences (`.psq` or `.nsq`).

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::defline::{self, BlastDefline};
use super::{damaged, residues};
use crate::error::{Error, ErrorContext, Result};
use crate::sequence::{Alphabet, decode_text};

/// Takes a record's number in its volume, its deflines and its letters.
type RecordCallback<'a> = &'a mut dyn FnMut(u32, Vec<BlastDefline>, Vec<u8>) -> Result<()>;

/// A volume, as the header of its index file describes it.
pub struct Volume {
    pub index_path: PathBuf,
    pub title: String,
    pub date: String,
    pub record_count: u32,
    pub letter_count: u64,
    alphabet: Alphabet,
    /// Where the tables of offsets begin in the index file.
    offsets_start: u64,
}

/// A file that is read from front to back, and never past its end.
struct FileCursor {
    path: PathBuf,
    reader: BufReader<File>,
    length: u64,
    position: u64,
}

impl FileCursor {
    fn open(path: &Path, position: u64) -> Result<Self> {
        let open = || -> io::Result<Self> {
            let mut file = File::open(path)?;
            let (length, position) = (file.metadata()?.len(), file.seek(SeekFrom::Start(position))?);
            Ok(Self { path: path.to_owned(), reader: BufReader::with_capacity(64 << 10, file), length, position })
        };
        open().context(path.display())
    }

    fn read_bytes(&mut self, count: u32) -> Result<Vec<u8>> {
        self.position += u64::from(count);
        if self.position > self.length {
            return Err(damaged(&self.path, format_args!("the file is cut short at {} bytes", self.length)));
        }
        let mut bytes = vec![0; count as usize];
        self.reader.read_exact(&mut bytes).context(self.path.display())?;
        Ok(bytes)
    }

    fn read_u32(&mut self) -> Result<u32> {
        Ok(self.read_bytes(4)?.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
    }

    fn read_string(&mut self) -> Result<String> {
        let length = self.read_u32()?;
        Ok(decode_text(&self.read_bytes(length)?).0.replace(char::is_control, " ").trim().to_owned())
    }

    fn read_offsets(&mut self, records: u32) -> Result<Vec<u32>> {
        (0..=records).map(|_| self.read_u32()).collect()
    }
}

impl Volume {
    pub fn open(index: &Path, alphabet: Alphabet) -> Result<Self> {
        let mut cursor = FileCursor::open(index, 0)?;
        let version = cursor.read_u32()?;
        if !(4..=5).contains(&version) {
            let cause =
                format!("this is not the index of a BLAST database of version 4 or 5; its version would be {version}");
            return Err(Error::input(cause).context(index.display()));
        }
        if cursor.read_u32()? != u32::from(alphabet == Alphabet::Protein) {
            return Err(damaged(index, format_args!("the index is not for {alphabet}")));
        }
        let _number = (version == 5).then(|| cursor.read_u32()).transpose()?;
        let title = cursor.read_string()?;
        let _lookup_file = (version == 5).then(|| cursor.read_string()).transpose()?;
        let date = cursor.read_string()?;
        let record_count = cursor.read_u32()?;
        // The count of letters is the index's only little-endian number.
        let letter_count = cursor.read_bytes(8)?.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte));
        let _longest = cursor.read_u32()?;
        let offsets_start = cursor.position;
        let tables = if alphabet == Alphabet::Dna { 3 } else { 2 };
        if cursor.length != offsets_start + 4 * tables * (u64::from(record_count) + 1) {
            return Err(damaged(
                index,
                format_args!("the index has {} bytes for {record_count} records", cursor.length),
            ));
        }
        Ok(Self { index_path: index.to_owned(), title, date, record_count, letter_count, alphabet, offsets_start })
    }

    /// The index, the headers and the sequences.
    pub fn files(&self) -> [PathBuf; 3] {
        let extensions = if self.alphabet == Alphabet::Dna { ["nin", "nhr", "nsq"] } else { ["pin", "phr", "psq"] };
        extensions.map(|extension| self.index_path.with_extension(extension))
    }

    /// Opens the file of headers or of sequences at its first offset, and checks the offsets against the file.
    fn open_data_file(&self, file: &Path, offsets: &[u32]) -> Result<FileCursor> {
        let cursor = FileCursor::open(file, offsets[0].into())?;
        let end = offsets[offsets.len() - 1];
        if !offsets.is_sorted() {
            return Err(damaged(&self.index_path, "its offsets are out of order"));
        }
        if cursor.length != u64::from(end) {
            let index = self.index_path.display();
            return Err(damaged(file, format_args!("the file has {} bytes, and {index} says {end}", cursor.length)));
        }
        Ok(cursor)
    }

    pub fn for_each_record(&self, on_record: RecordCallback) -> Result<()> {
        let [_, header_file, sequence_file] = self.files();
        let mut index = FileCursor::open(&self.index_path, self.offsets_start)?;
        let (header_starts, starts) = (index.read_offsets(self.record_count)?, index.read_offsets(self.record_count)?);
        let ambiguities =
            (self.alphabet == Alphabet::Dna).then(|| index.read_offsets(self.record_count)).transpose()?;
        let (mut headers, mut sequences) =
            (self.open_data_file(&header_file, &header_starts)?, self.open_data_file(&sequence_file, &starts)?);
        let mut letter_count = 0;
        for record in 0..self.record_count as usize {
            let unreadable = |file: &Path| {
                damaged(
                    file,
                    format_args!("record {record} is not where {} has it, or is garbled", self.index_path.display()),
                )
            };
            let header = headers.read_bytes(header_starts[record + 1] - header_starts[record])?;
            let deflines = defline::parse_deflines(&header).ok_or_else(|| unreadable(&header_file))?;
            let bytes = sequences.read_bytes(starts[record + 1] - starts[record])?;
            let residues = match &ambiguities {
                Some(ends) => {
                    ends[record].checked_sub(starts[record]).and_then(|end| residues::decode_dna(&bytes, end as usize))
                }
                None => residues::decode_protein(bytes),
            };
            let residues = residues.ok_or_else(|| unreadable(&sequence_file))?;
            letter_count += residues.len() as u64;
            on_record(record as u32, deflines, residues)?;
        }
        if letter_count != self.letter_count {
            let cause = format!(
                "the file has {letter_count} letters, and {} says {}",
                self.index_path.display(),
                self.letter_count
            );
            return Err(damaged(&sequence_file, cause));
        }
        Ok(())
    }
}
